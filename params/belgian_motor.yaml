# Belgian motor third-party liability: 163,212 policies of 1997. Amounts are totals by policy.
format: 1
name: belgian_motor

data:
  policies:
    path: beMTPL97.rda
    url: https://raw.githubusercontent.com/dutangc/CASdatasets/dbac69aca3dc8dc872a744e20b94c60c06cbd440/data/beMTPL97.rda
    sha256: 955a821a7a693bf18076c425e4d5a5a99889f3c89e1fbd99eca6239c11e963a6
  credit: >-
    A Belgian insurer's portfolio, from M. Denuit and S. Lang; beMTPL97 in the R package
    CASdatasets of C. Dutang and A. Charpentier (GPL 2 or later).

columns: {exposure: expo, loss: amount, claim_count: nclaims, id: id}

# The file also has `sex`, on which an insurer in the European Union may not price.
factors: [coverage, fuel, use, fleet]
continuous: [ageph, bm, power, agec]
spatial: {area: postcode, longitude: long, latitude: lat}

report:
  title: Belgian motor liability tariff
  currency: EUR
  exposure_unit: policy-year
  labels:
    expo: Exposure
    coverage: Coverage
    fuel: Fuel
    use: Use
    fleet: Fleet
    ageph: Policyholder's age
    bm: Bonus-malus level
    power: Power (kW)
    agec: Car's age
    postcode: Postcode
    long: Longitude
    lat: Latitude
