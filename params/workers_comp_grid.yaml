# How much do the cap on a claim and the Tweedie power matter? Six variants of the small simulated
# study: workbench batch params/workers_comp_grid.yaml
study: workers_comp_small.yaml
title: Sensitivity to the large-claim cap and the Tweedie power

set:
  models.compare: [jewell, glm, glmc, glmm]
  validation.scoring_cap: 100000          # one cap and one deviance, so that scores compare
  validation.scoring_power: 1.5

grid:
  large_claims.threshold: [50000, 100000, 250000]
  models.power: [1.5, 1.7]

notebooks: [06_validation, 07_tariff, 09_summary]
