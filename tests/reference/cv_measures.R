# cv.glmnet itself, for each of its families and measures, and its ways to pool them.
# Usage: cv_measures.R DATA.csv CASES.csv RESULTS.csv
source("design.R")
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[1])
cases <- read.csv(args[2])
raw <- predictor_matrix(data[c("a", "b", "c")])
x <- standardize(raw, list_terms(raw), TRUE, "hierarchical", "mean_sd")$design
times <- survival::Surv(data$time, data$event)

run <- function(case) {
  is_cox <- case$family %in% c("cox", "strata", "efron")
  y <- switch(case$family,
    cox = , efron = times,
    strata = glmnet::stratifySurv(times, data$stratum),
    mgaussian = cbind(data$gaussian, data$gamma),
    shares = cbind(1 - data$shares, data$shares),
    tweedie = , negative_binomial = data$poisson,
    data[[case$family]]
  )
  family <- switch(case$family,
    strata = , efron = "cox",
    shares = "binomial",
    gamma = Gamma("log"),
    tweedie = statmod::tweedie(1.5, 0),
    negative_binomial = MASS::negative.binomial(2),
    case$family
  )
  ties <- list(cox.ties = if (case$family == "efron") "efron" else "breslow")
  has_ties <- is_cox && "cox.ties" %in% names(formals(glmnet::glmnet))
  fit <- do.call(glmnet::cv.glmnet, c(if (has_ties) ties, list(
    x = x, y = y, weights = data$weight, family = family,
    offset = if (!case$family %in% c("multinomial", "mgaussian")) data$offset,
    foldid = rep_len(seq_len(case$folds), nrow(x)), nlambda = 6, lambda.min.ratio = 0.05,
    type.measure = case$measure, grouped = case$grouped == 1, alignment = case$alignment
  )))
  numbered <- function(values) setNames(values, seq_along(values))
  rbind(
    as_rows(case$case, "loss", numbered(fit$cvm)), as_rows(case$case, "se", numbered(fit$cvsd)),
    as_rows(case$case, "lambda", setNames(fit$lambda.1se, fit$name))
  )
}

results <- lapply(seq_len(nrow(cases)), function(k) suppressWarnings(run(cases[k, ])))
write.csv(do.call(rbind, results), args[3], row.names = FALSE)
