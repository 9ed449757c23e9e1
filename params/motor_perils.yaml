# A simulated motor book priced by peril, with covers that differ. It needs no file and no network.
format: 1
name: motor_perils

data:
  simulate: {drivers: 20000, seed: 1}     # writes the files named in this study
  policies: policies.csv
  claims: claims.csv
  credit: Simulated by Ratemaking Workbench. No driver, claim or postcode is real.

columns:
  exposure: exposure
  loss: amount
  id: driver
  period: year
  peril: peril
  true_rate: true_rate
  cover:
    Liability: true
    Theft: {column: cover, levels: [Third party and theft, Comprehensive]}
    Own damage: {column: cover, levels: [Comprehensive]}

factors: [use, parking, payment]
continuous: [age, car_value]
spatial: {area: postcode, longitude: longitude, latitude: latitude, centroids: postcodes.csv}

report:
  title: Motor tariff by peril on a simulated portfolio
  currency: EUR
  exposure_unit: policy-year
  labels:
    use: Use
    age: Driver's age
    car_value: Car's value (EUR)
