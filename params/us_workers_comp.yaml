# US workers' compensation: 121 occupation classes over 7 years. Payroll and losses alone, so
# each class is priced by credibility on its own experience.
format: 1
name: us_workers_comp

data:
  policies:
    path: usworkcomp.rda
    url: https://raw.githubusercontent.com/dutangc/CASdatasets/dbac69aca3dc8dc872a744e20b94c60c06cbd440/data/usworkcomp.rda
    sha256: 9f63842fb056489ed5a41353a7b2a1c9f8c4a64c034d32cc7498ebc8646d91f4
  credit: >-
    National Council on Compensation Insurance, as published by S. Klugman; usworkcomp in the
    R package CASdatasets of C. Dutang and A. Charpentier (GPL 2 or later).

columns: {exposure: PR, loss: LOSS, id: CL, period: YR}
hierarchy: [CL]

report:
  title: US workers' compensation rates by occupation class
  currency: $
  exposure_unit: dollar of payroll
  labels: {CL: Occupation class, YR: Year, PR: Payroll}
