# cv.glmnet itself, for each of its measures and ways to pool them.
# Usage: cv_measures.R DATA.csv CASES.csv RESULTS.csv
source("design.R")
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[1])
cases <- read.csv(args[2])
raw <- predictor_matrix(data[c("a", "b", "c")])
x <- standardize(raw, list_terms(raw), TRUE, "hierarchical", "mean_sd")$design
ties <- if ("cox.ties" %in% names(formals(glmnet::glmnet))) list(cox.ties = "breslow")

run <- function(case) {
  is_cox <- case$family == "cox"
  y <- if (is_cox) survival::Surv(data$time, data$event) else data[[case$family]]
  fit <- do.call(glmnet::cv.glmnet, c(if (is_cox) ties, list(
    x = x, y = y, weights = data$weight, offset = if (case$family != "multinomial") data$offset,
    family = if (case$family == "gamma") Gamma("log") else case$family,
    foldid = rep_len(seq_len(case$folds), nrow(x)), nlambda = 12, lambda.min.ratio = 0.01,
    type.measure = case$measure, grouped = case$grouped == 1, alignment = case$alignment
  )))
  numbered <- function(values) setNames(values, seq_along(values))
  rbind(
    as_rows(case$case, "loss", numbered(fit$cvm)), as_rows(case$case, "se", numbered(fit$cvsd)),
    as_rows(case$case, "lambda", setNames(fit$lambda.1se, fit$name))
  )
}

results <- lapply(seq_len(nrow(cases)), function(k) run(cases[k, ]))
write.csv(do.call(rbind, results), args[3], row.names = FALSE)
