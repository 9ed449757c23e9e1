# One fit by one R package. It prints its result as JSON.
#   Rscript peers.R PROGRAM ROWS.csv MODEL.json

arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[2])
model <- jsonlite::fromJSON(arguments[3])
threads <- as.integer(Sys.getenv("OMP_NUM_THREADS", "1"))
for (name in c(model$factors, model$hierarchy, model$crossed)) rows[[name]] <- factor(rows[[name]])
rows$count <- round(rows$y * rows$w)

fit_glmmTMB <- function() {
  groups <- c(paste(model$hierarchy, collapse = "/"), model$crossed)
  terms <- c(model$factors, sprintf("(1 | %s)", groups))
  control <- glmmTMB::glmmTMBControl(parallel = threads)
  if (model$family == "tweedie") {
    # An exposure divides the dispersion; glmmTMB's own weights would multiply the likelihood.
    return(glmmTMB::glmmTMB(reformulate(terms, "y"), rows, glmmTMB::tweedie(),
                            dispformula = ~ 1 + offset(-log(w)), control = control))
  }
  family <- if (model$family == "poisson") poisson() else glmmTMB::nbinom2()
  glmmTMB::glmmTMB(reformulate(c(terms, "offset(log(w))"), "count"), rows, family,
                   control = control)
}

fit_bam <- function() {
  terms <- c(model$factors, sprintf("s(%s, bs = 'cr')", model$smooth),
             sprintf("s(%s)", paste(model$spatial, collapse = ", ")), "offset(log(w))")
  mgcv::bam(reformulate(terms, "count"), poisson, rows, discrete = TRUE, nthreads = threads)
}

invisible(loadNamespace(c(glmmTMB = "glmmTMB", bam = "mgcv")[[arguments[1]]]))
fit <- list(glmmTMB = fit_glmmTMB, bam = fit_bam)[[arguments[1]]]
times <- c()
while (length(times) < 3 && sum(times) < 10) {
  times <- c(times, system.time(fitted <- fit())[["elapsed"]])
}
result <- list(seconds = min(times), loglik = as.numeric(logLik(fitted)), aic = AIC(fitted))
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA, na = "null"), "\n")
