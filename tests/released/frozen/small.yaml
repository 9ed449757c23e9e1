# The default study on a small simulated book: for tests, and for the notebooks' saved outputs.
format: 1
name: workers_comp_small

data:
  simulate: {companies: 2000, seed: 1}    # writes the files named in this study
  policies: policies.csv
  claims: claims.csv
  credit: Simulated by Ratemaking Workbench. No company, claim or postcode is real.

columns:
  exposure: payroll
  loss: incurred
  id: company
  period: year
  premium: premium
  true_rate: true_rate

factors: [legal_form, risk_level, billing]
continuous: [company_age, manual_share]
hierarchy: [industry, branch]
spatial: {area: postcode, longitude: longitude, latitude: latitude, centroids: postcodes.csv}

external:
  - table: financials.csv
    name: accounts
    keys: [company]
    lag: 1                                # last year's accounts are the latest known
    continuous: [solvency]
    growth: [total_assets]

indexation: {exposure: 0.025, trend: fitted}

reserving:
  transactions:
    file: payments.csv
    claim: claim
    category: category
    accident_date: accident_date
    date: date
    paid: paid
    incurred: incurred
  spot_curve: {1: 0.020, 5: 0.024, 10: 0.027}    # illustrative rates

development: {method: chain_ladder, reserve: reserve}

selection:
  ordered:
    risk_level: [Low, Medium, High, Very high]

tariff:
  loadings:
    other: {Claims handling: 1.04}
  experience: {floor: 0.6, ceiling: 1.8, variance: 0.2}    # too few companies to estimate it
  steps:
    - {bound: company_age, max: 1.5, why: to keep start-ups insurable}
    - {fix: legal_form, level: Non-profit, relativity: 0.75, rest: refit}
    - {rebase: risk_level, level: Low}
    - {round: 2}
  commercial:
    fixed_expense: 75
    variable_expense: 0.09
    commission: 0.10
    profit: 0.05
    discount_factor: 0.98
    minimum_premium: 150
    new_business: 0.97
    max_increase: 0.40
    max_decrease: 0.20

report:
  title: Workers' compensation tariff on a simulated portfolio
  currency: EUR
  exposure_unit: EUR of payroll
  labels:
    company_age: Company age (years)
    manual_share: Manual workers (%)
    solvency: Solvency (%)
    total_assets_growth: Growth of assets
    accounts_found: Accounts found
