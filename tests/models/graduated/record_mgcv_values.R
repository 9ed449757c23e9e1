# Records mgcv's fits of a random walk over age bands and of independent regions:
#   python graduated_books.py | Rscript record_mgcv_values.R > r_mgcv.json

library(mgcv)
d <- read.csv(file("stdin"))
d$count <- round(d$frequency * d$w)
d$A <- model.matrix(~ factor(band), d)[, -1]
d$R <- model.matrix(~ region - 1, d)
walk <- crossprod(diff(diag(ncol(d$A) + 1)))[-1, -1]
given <- list(A = list(walk, sp = 60), R = list(diag(ncol(d$R)), sp = 25))
free <- list(A = list(walk), R = list(diag(ncol(d$R))))
exact <- gam.control(epsilon = 1e-12)
shown <- seq(1, nrow(d), by = 75)
calls <- alist(
  poisson = gam(count ~ A + R + offset(log(w)), poisson, d, paraPen = given, control = exact),
  gamma = gam(size ~ A + R, Gamma("log"), d, weights = w, paraPen = given, control = exact),
  tweedie = gam(cost ~ A + R, Tweedie(1.5, "log"), d, weights = w, paraPen = given, control = exact),
  poisson_reml = gam(count ~ A + R + offset(log(w)), poisson, d, paraPen = free, method = "REML")
)
record <- function(call) {
  fit <- eval(call)
  ages <- 1 + seq_len(ncol(d$A))
  counts <- family(fit)$family == "poisson"
  list(made_with = paste("R mgcv", packageVersion("mgcv")), call = deparse1(call),
       penalties = unname(if (length(fit$sp)) fit$sp else fit$full.sp),
       age_edf = sum(fit$edf[ages]), age_se = unname(sqrt(diag(fit$Vp))[ages]),
       fitted_rate = list(row = shown - 1, value = unname(fitted(fit) / d$w^counts)[shown]))
}
cat(jsonlite::toJSON(lapply(calls, record), auto_unbox = TRUE, digits = 9, pretty = TRUE), "\n", sep = "")
