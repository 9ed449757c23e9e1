# A simulated study by peril, with no hierarchy.
format: 1
data:
  simulate: {companies: 1500, seed: 3}
  policies: policies.csv
  claims: claims.csv
columns: {exposure: payroll, loss: incurred, id: company, period: year, premium: premium, peril: category}
factors: [legal_form, risk_level]
continuous: [manual_share]
indexation: {claims: 0.03, exposure: 0.025}
validation: {folds: 2, replicates: 200, select: frequency_severity}
tariff:
  loadings: {other: {Claims handling: 1.04}}
  commercial: {fixed_expense: 40, commission: 0.1, profit: 0.04, max_increase: 0.3}
