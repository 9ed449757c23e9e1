# Injuries in US mines, 2013-2016. There are no amounts, so the study prices frequency.
format: 1
name: mine_injuries

data:
  policies:
    path: usMSHA1316.rda
    url: https://raw.githubusercontent.com/dutangc/CASdatasets/dbac69aca3dc8dc872a744e20b94c60c06cbd440/data/usMSHA1316.rda
    sha256: 03c43d6ce240ecbe443ab2fe8a3cb20f6fd7ca740646ce2cd6d4b5dcca0abd6e
  credit: >-
    US Mine Safety and Health Administration; usMSHA1316 in the R package CASdatasets of
    C. Dutang and A. Charpentier (GPL 2 or later).

columns: {exposure: EMP_HRS_TOTAL, claim_count: NUM_INJURIES, period: YEAR}

# MINE_STATUS is left out: a closure may follow from the injuries that it would predict.
factors: [TYPE_OF_MINE]
continuous: [AVG_EMP_TOTAL, PCT_HRS_UNDERGROUND, PCT_HRS_MILL_PREP, PCT_HRS_OFFICE]
hierarchy: [COMMODITY, PRIMARY]
crossed: US_STATE

models: {frequency: negative_binomial}   # the counts vary far more than a Poisson's

report:
  title: Injury frequency in US mines
  exposure_unit: hour worked
  labels:
    EMP_HRS_TOTAL: Hours worked
    YEAR: Year
    TYPE_OF_MINE: Type of mine
    AVG_EMP_TOTAL: Employees
    PCT_HRS_UNDERGROUND: Share of hours underground
    PCT_HRS_MILL_PREP: Share of hours in the mill
    PCT_HRS_OFFICE: Share of hours in the office
    COMMODITY: Commodity
    PRIMARY: Mineral
    US_STATE: State
