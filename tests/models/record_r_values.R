# Records R's fits to the simulated book of the tests:
#   python model_books.py | Rscript record_r_values.R > r_simulated.json

d <- read.csv(file("stdin"))
shown <- seq(1, nrow(d), by = 75)
calls <- alist(
  tweedie_crossed = glmmTMB::glmmTMB(cost ~ form + age + offset(shift) + (1 | sector/trade) + (1 | region), d, glmmTMB::tweedie(), dispformula = ~1 + offset(-log(w))),
  poisson_deep = glmmTMB::glmmTMB(round(clumped * w) ~ form + age + offset(log(w)) + (1 | sector/trade/firm) + (1 | region), d, poisson),
  negative_binomial = glmmTMB::glmmTMB(round(clumped * w) ~ form + age + offset(log(w) + shift) + (1 | sector/trade), d, glmmTMB::nbinom2),
  gamma = glmmTMB::glmmTMB(size ~ form + age + (1 | sector/trade), d, Gamma("log"), dispformula = ~1 + offset(log(w))),
  lmm_reml = lme4::lmer(cost ~ form + age + (1 | sector/trade) + (1 | region), d, weights = w, REML = TRUE),
  lmm_ml = lme4::lmer(cost ~ form + age + (1 | sector/trade) + (1 | region), d, weights = w, REML = FALSE)
)
record <- function(call) {
  fit <- eval(call)
  package <- as.character(call[[1]][[2]])
  part <- function(x) if (package == "glmmTMB") x$cond else x
  table <- part(coef(summary(fit)))
  variances <- lapply(part(lme4::VarCorr(fit)), as.numeric)
  names(variances) <- sub(":.*", "", names(variances))
  counts <- family(fit)$family %in% c("poisson", "nbinom2")
  list(made_with = paste("R", package, packageVersion(package)), call = deparse1(call),
       loglik = as.numeric(logLik(fit)), variances = variances,
       coef = as.list(table[, 1]), se = as.list(table[, 2]),
       fitted_rate = list(row = shown - 1, value = unname(fitted(fit) / d$w^counts)[shown]))
}
cat(jsonlite::toJSON(lapply(calls, record), auto_unbox = TRUE, digits = 9, pretty = TRUE), "\n", sep = "")
