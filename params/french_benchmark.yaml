# French claim counts on the learning rows of Wüthrich and Merz's split, with every default. Write
# its file from the public ones, and give that folder with --data:
#   python -m benchmarks.french_counts split DATA_FOLDER OUT_FOLDER
format: 1
name: french_benchmark

data:
  policies: french_learning.parquet
  credit: >-
    A French insurer's portfolio; freMTPL2freq and freMTPL2sev in the R package CASdatasets of
    C. Dutang and A. Charpentier, 2017 edition (GPL 2 or later).

columns: {exposure: Exposure, claim_count: ClaimNb, id: IDpol}

factors: [Area, VehBrand, VehGas, Region]
continuous: [DrivAge, BonusMalus, VehAge, VehPower, Density]

report:
  title: French motor claim frequency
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
