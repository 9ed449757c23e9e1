# A simulated study of claim counts alone. The test adds the counts to the policies.
format: 1
data:
  simulate: {companies: 1000, seed: 4}
  policies: policies.csv
columns: {exposure: payroll, claim_count: claims, id: company, period: year}
factors: [legal_form, risk_level]
continuous: [company_age]
hierarchy: [industry, branch]
validation: {folds: 2, replicates: 200}
