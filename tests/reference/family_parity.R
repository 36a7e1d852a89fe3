# glmnet's further families and options by hand, for each row of a table of cases.
# Arguments: cases.csv, results.csv. Each case names its data file, whose columns have fixed names.
suppressMessages({
  library(glmnet)
  library(survival)
})
source("design.R")
args <- commandArgs(TRUE)

family_of <- function(case) {
  switch(case$family,
    gamma = Gamma("log"),
    tweedie = statmod::tweedie(1.3, 0),
    negative_binomial = MASS::negative.binomial(1.5),
    case$family
  )
}

response_of <- function(case, data) {
  switch(case$family,
    binomial = cbind(data$trials - data$y, data$y),
    mgaussian = cbind(data$y, data$y2),
    cox = do.call(Surv, unname(as.list(data[intersect(c("start", "y", "event"), names(data))]))),
    data$y
  )
}

held_out_loss <- function(case, eta, held, w) {
  switch(case$family,
    cox = coxnet.deviance(eta, held, weights = w),
    mgaussian = sum(w * (held - eta)^2),
    binomial = -sum(w * dbinom(held[, 2], rowSums(held), plogis(eta), log = TRUE)),
    sum(family_of(case)$dev.resids(held, exp(eta), w))
  )
}

second_rows_curve <- function(fit, s, given, made, offset, data) {
  if (is.character(s)) s <- fit[[s]]
  path <- if (is.null(fit$glmnet.fit)) fit else fit$glmnet.fit
  curve <- do.call(survfit, c(
    list(path, s = s, newx = made$design[c(2, 2), ], x = given$x, y = given$y),
    list(weights = given$weights, offset = given$offset, newoffset = offset[c(2, 2)]),
    if (!is.null(data$stratum)) list(newstrata = as.integer(data$stratum)[c(2, 2)])
  ))
  first <- seq_len(if (is.null(curve$strata)) length(curve$time) else curve$strata[1])
  setNames(curve$surv[first], curve$time[first])
}

run_case <- function(case) {
  data <- read.csv(case$data, stringsAsFactors = TRUE)
  x <- predictor_matrix(data[startsWith(names(data), "x")])
  row <- seq_len(nrow(x))
  train <- row %% 3 != 0 | case$tuning != "validation"
  terms <- list_terms(x, case$second_order, case$second_order)
  made <- standardize(x, terms, train, "hierarchical", "mean_sd")
  w <- 1 + as.logical(case$weighted) * row %% 4
  outputs <- 1 + (case$family == "mgaussian")
  offset <- if (case$offset) outer(cos(row), seq_len(outputs)) / 5
  family <- family_of(case)
  y <- response_of(case, data)
  rows_of <- function(rows) {
    part <- if (is.null(dim(y))) y[rows] else y[rows, ]
    if (is.null(data$stratum)) part else stratifySurv(part, as.integer(data$stratum)[rows])
  }
  penalty <- ifelse(names(terms) == "x1", case$first_factor, 1)
  given <- c(
    list(x = made$design[train, ], y = rows_of(train), family = family, weights = w[train]),
    list(offset = offset[train, ], penalty.factor = penalty, nlambda = 8, lambda.min.ratio = 0.05),
    if (case$family == "cox" && "cox.ties" %in% names(formals(glmnet))) list(cox.ties = "breslow")
  )
  if (case$tuning == "validation") {
    fit <- do.call("glmnet", given)
    eta <- predict(fit, made$design[!train, ], newoffset = offset[!train, ])
    losses <- apply(eta, length(dim(eta)), function(eta) {
      held_out_loss(case, eta, rows_of(!train), w[!train])
    })
    s <- fit$lambda[which.min(losses)]
  } else {
    set.seed(0)
    fit <- do.call("cv.glmnet", c(given, nfolds = 3, relax = case$relax))
    s <- paste0("lambda.", case$tuning)
  }
  kind <- if (case$family == "cox") "link" else "response"
  predicted <- function(...) {
    values <- predict(fit, made$design, type = kind, newoffset = drop(offset), ...)
    setNames(c(values), seq_along(values))
  }
  between <- sqrt(fit$lambda[3] * fit$lambda[4])
  found <- rbind(
    as_rows(case$case, "predicted", predicted(s = s)),
    as_rows(case$case, "between", c(lambda = between)),
    if (!case$relax) as_rows(case$case, "predicted_between", predicted(s = between))
  )
  if (case$family != "cox" || case$relax) return(found)
  rbind(found, as_rows(case$case, "survival", second_rows_curve(fit, s, given, made, offset, data)))
}

cases <- read.csv(args[1])
cases$relax <- as.logical(cases$relax)
results <- lapply(split(cases, cases$case), function(case) suppressWarnings(run_case(case)))
write.csv(do.call(rbind, results), args[2], row.names = FALSE)
