# Hospital admissions and their cost in the RAND Health Insurance Experiment: 20,190
# person-years. `year` counts the years of the experiment, from 1 to 5.
format: 1
name: health

data:
  policies:
    path: RandHIE.rda
    url: https://raw.githubusercontent.com/cran/sampleSelection/09bbbd3fe76c4f9ceff186c527b6a79de59f9955/data/RandHIE.rda
    sha256: 5e3ed4541bc42cc741d605196796f4dd8c1c4a8396d2a70592e014a2ebd5dd46
  credit: >-
    RAND Health Insurance Experiment; RandHIE in the R package sampleSelection
    (GPL 2 or later).

columns: {exposure: time, loss: inpdol, claim_count: totadm, id: zper, period: year}

derived:
  health:                             # self-rated at enrolment; (other) is excellent
    dummies: {hlthg: Good, hlthf: Fair, hlthp: Poor}

# Only what was known at enrolment. The file's other costs and visits are outcomes.
factors: [coins, idp, female, health, site]
continuous: [xage, disea, mhi, num]

report:
  title: Hospital cover on the RAND Health Insurance Experiment
  currency: $
  exposure_unit: person-year
  labels:
    zper: Person
    year: Year of the experiment
    coins: Coinsurance (%)
    idp: Individual deductible
    female: Female
    health: Self-rated health
    site: Site
    xage: Age
    disea: Chronic disease index
    mhi: Mental health index
    num: Family size
