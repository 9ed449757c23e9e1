# French motor third-party liability: 678,013 policies and their claims, from the two files as
# published. They disagree: some claims have no policy, and many counts have no amount.
format: 1
name: french_motor

data:
  policies:
    path: freMTPL2freq.rda
    url: https://raw.githubusercontent.com/dutangc/CASdatasets/9aa07b9d7f07c6d877674decc95503bf1f0fd8c5/pkg/data/freMTPL2freq.rda
    sha256: c25f669e9ba6b639899fccace84a9e81e923bce0ddcc3d5ef79728bf889a6802
  claims:
    path: freMTPL2sev.rda
    url: https://raw.githubusercontent.com/dutangc/CASdatasets/9aa07b9d7f07c6d877674decc95503bf1f0fd8c5/pkg/data/freMTPL2sev.rda
    sha256: b83844e069893e3e9e96e4617a50da4537d674bd03b2a53d77696ce859e49401
  credit: >-
    A French insurer's portfolio; freMTPL2freq and freMTPL2sev in the R package CASdatasets of
    C. Dutang and A. Charpentier, 2017 edition (GPL 2 or later).

columns: {exposure: Exposure, loss: ClaimAmount, claim_count: ClaimNb, id: IDpol}

# Area is left out: it is Density in six bands.
factors: [VehBrand, VehGas]
continuous: [DrivAge, BonusMalus, VehAge, VehPower, Density]
hierarchy: [Region]

report:
  title: French motor liability tariff
  currency: EUR
  exposure_unit: policy-year
  labels:
    VehBrand: Car's brand
    VehGas: Fuel
    DrivAge: Driver's age
    BonusMalus: Bonus-malus level
    VehAge: Car's age
    VehPower: Power class
    Density: Inhabitants per km²
    IDpol: Policy
