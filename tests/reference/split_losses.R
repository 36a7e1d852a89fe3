# Held-out losses on any splits, in plain R: glmnet on each training set, then public functions.
# Usage: split_losses.R DATA.csv SPLITS.csv CASES.csv RESULTS.csv
source("design.R")
suppressMessages(library(glmnet))
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[1])
splits <- read.csv(args[2])
cases <- read.csv(args[3])
raw <- predictor_matrix(data[c("a", "b", "c")])
x <- standardize(raw, list_terms(raw), TRUE, "hierarchical", "mean_sd")$design
tight <- list(thresh = 1e-14)
if ("control" %in% names(formals(glmnet))) tight <- list(control = tight, cox.ties = "breslow")

rows_of <- function(v, rows) if (is.null(dim(v))) v[rows] else v[rows, , drop = FALSE]

run <- function(case) {
  y <- switch(case$family,
    cox = survival::Surv(data$time, data$event),
    strata = stratifySurv(survival::Surv(data$time, data$event), data$stratum + 1),
    binomial = , multinomial = factor(data[[case$family]]),
    mgaussian = cbind(data$gaussian, data$gamma),
    data[[case$family]]
  )
  family <- switch(case$family, strata = "cox", gamma = Gamma("log"), case$family)
  offset <- if (!case$family %in% c("multinomial", "mgaussian")) data$offset
  relax <- case$gamma < 1
  common <- c(list(family = family, lambda = if (!is.na(case$lambda)) case$lambda), tight)
  common$nlambda <- 8
  common$lambda.min.ratio <- 0.05
  fit_on <- function(rows) {
    own <- list(x = x[rows, ], y = rows_of(y, rows), weights = data$weight[rows])
    own <- c(own, list(offset = offset[rows]))
    fit <- do.call(glmnet, c(own, common))
    if (relax) do.call(relax.glmnet, c(list(fit), own, common[-2], check.args = FALSE)) else fit
  }
  lambda <- fit_on(seq_len(nrow(x)))$lambda
  ours <- splits[splits$splitter == case$splitter, ]
  scored <- lapply(split(ours, ours$split), function(one) {
    training <- one$row[one$tested == 0]
    test <- one$row[one$tested == 1]
    fit <- fit_on(training)
    # glmnet's own blend fails on one lambda.
    blend <- function(of) {
      if (!relax) return(of(fit))
      share <- max(case$gamma, 1e-5)
      share * of(fit) + (1 - share) * of(fit$relaxed)
    }
    if (identical(family, "cox")) {
      beta <- blend(function(one) as.matrix(coef(one, s = lambda)))
      return(cox_loss(beta, y, offset, training, test))
    }
    eta <- blend(function(one) predict(one, x[test, ], s = lambda, newoffset = offset[test]))
    held <- rows_of(y, test)
    by_row <- switch(case$family,
      gaussian = (held - eta)^2,
      mgaussian = apply((c(held) - eta)^2, c(1, 3), sum),
      binomial = -2 * log(plogis(eta * ifelse(held == levels(y)[2], 1, -1))),
      multinomial = apply(eta, 3, function(e) {
        2 * (log(rowSums(exp(e))) - e[cbind(seq_along(held), held)])
      }),
      poisson = apply(exp(eta), 2, function(mu) poisson()$dev.resids(held, mu, 1)),
      gamma = apply(exp(eta), 2, function(mu) Gamma()$dev.resids(held, mu, 1))
    )
    c(sum(data$weight[test]), apply(by_row, 2, weighted.mean, data$weight[test]))
  })
  table <- do.call(rbind, scored)
  share <- table[, 1] / sum(table[, 1])
  loss <- colSums(share * table[, -1, drop = FALSE])
  spread <- colSums(share * sweep(table[, -1, drop = FALSE], 2, loss)^2)
  numbered <- function(values) setNames(values, seq_along(values))
  rbind(
    as_rows(case$case, "lambda", numbered(lambda)), as_rows(case$case, "loss", numbered(loss)),
    if (nrow(table) > 1) as_rows(case$case, "loss_se", numbered(sqrt(spread / (nrow(table) - 1))))
  )
}

# What the test rows add to the deviance. Some versions count their events, others their rows.
cox_loss <- function(beta, y, offset, training, test) {
  scaled <- !any(grepl("std.weights", deparse(glmnet:::buildPredmat.coxnetlist), fixed = TRUE))
  deviance <- function(rows) {
    coxnet.deviance(
      x = x[rows, ], y = y[rows, ], offset = offset[rows], weights = data$weight[rows], beta = beta,
      std.weights = scaled
    )
  }
  by_events <- any(grepl("weights * status", deparse(glmnet:::cv.coxnet), fixed = TRUE))
  size <- sum((data$weight * if (by_events) data$event else 1)[test])
  c(size, (deviance(sort(c(training, test))) - deviance(training)) / size)
}

results <- lapply(seq_len(nrow(cases)), function(k) run(cases[k, ]))
write.csv(do.call(rbind, results), args[4], row.names = FALSE)
