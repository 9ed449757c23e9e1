# Wisconsin's local government property fund, 2006-2010, with the premium that it charged.
# The files state no licence, so this study fetches nothing: give their folder with --data.
format: 1
name: property_fund

data:
  policies: lgpif_insample.csv
  claims: lgpif_claims.csv            # identical lines are real claims; ClaimNum is corrupt
  credit: >-
    Wisconsin Local Government Property Insurance Fund, from E. Frees and others, Loss Data
    Analytics.

columns:
  exposure: BCcov
  loss: net_claim
  id: PolicyNum
  period: Year
  premium: Premium
  offset: deductible_factor

derived:
  # Claims are recorded before the deductible. The fund pays, and its premium covers, the rest.
  net_claim: max(Claim - Deduct, 0)
  # The share of cost that each deductible would leave of the claims on $500 policies.
  deductible_factor: ((Deduct + 2000) / 2500) ** -0.3
  entity:
    dummies: {TypeCity: City, TypeCounty: County, TypeMisc: Other, TypeSchool: School,
              TypeTown: Town, TypeVillage: Village}
  alarm_credit:
    dummies: {AC00: 0%, AC05: 5%, AC10: 10%, AC15: 15%}

# The county is left out: it is known only for those who claimed.
factors: [entity, alarm_credit, Fire5, NoClaimCredit]
continuous: [BCcov]

report:
  title: Wisconsin local government property fund
  currency: $
  exposure_unit: dollar insured
  labels:
    PolicyNum: Policyholder
    BCcov: Sum insured
    deductible_factor: Deductible
    entity: Type of entity
    alarm_credit: Alarm credit
    Fire5: Fire class below 5
    NoClaimCredit: No-claim credit
