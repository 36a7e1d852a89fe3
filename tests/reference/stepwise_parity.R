# stats::step by hand, for each row of a table of cases.
# Arguments: package, data set, response, predictors, cases.csv, results.csv.
source("design.R")
args <- commandArgs(TRUE)
frame <- load_data(args[1], args[2])
x <- predictor_matrix(frame[strsplit(args[4], ",")[[1]]])
terms <- list_terms(x)
made <- standardize(x, terms, seq_len(nrow(x)), "hierarchical", "mean_sd")
safe <- setNames(paste0("t", seq_along(terms)), names(terms))
data <- setNames(data.frame(frame[[args[3]]], made$design), c("y", safe))

cases <- read.csv(args[5], colClasses = c(keep = "character"))
results <- NULL
for (case in split(cases, cases$case)) {
  w <- if (case$weighted) 1 + seq_len(nrow(x)) %% 4
  lower <- reformulate(c("1", safe[names(safe) == case$keep]), "y")
  upper <- reformulate(safe, "y")
  start <- lm(if (case$start == "full") upper else lower, data, weights = w)
  fit <- step(
    start, list(lower = lower, upper = upper),
    direction = case$direction, k = if (case$criterion == "bic") log(nrow(x)) else 2, trace = 0
  )
  b <- setNames(coef(fit)[safe], names(safe))
  b[is.na(b)] <- 0
  coef <- setNames(made$back(coef(fit)[[1]], b), c("(Intercept)", names(terms)))
  moved <- c("", names(safe)[match(substring(fit$anova$Step[-1], 3), safe)])
  results <- rbind(
    results,
    as_rows(case$case, "coef0", coef[coef != 0]),
    as_rows(case$case, "aic", setNames(fit$anova$AIC, moved))
  )
}
write.csv(results, args[6], row.names = FALSE)
