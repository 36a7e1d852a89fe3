# glmnet by hand, for each row of a table of cases.
# Arguments: package, data set, response columns, predictors, family, cases.csv, results.csv.
suppressMessages(library(glmnet))
source("design.R")
args <- commandArgs(TRUE)
frame <- load_data(args[1], args[2])
family <- args[5]
y <- frame[[strsplit(args[3], ",")[[1]][1]]]
if (family == "cox") y <- survival::Surv(y, frame[[strsplit(args[3], ",")[[1]][2]]])
x <- predictor_matrix(frame[strsplit(args[4], ",")[[1]]])
row <- seq_len(nrow(x))
breslow <- if ("cox.ties" %in% names(formals(glmnet))) list(cox.ties = "breslow")

held_out_loss <- function(eta, y, w) {
  switch(family,
    gaussian = sum(w * (y - eta)^2),
    poisson = sum(poisson()$dev.resids(y, exp(eta), w)),
    binomial = sum(binomial()$dev.resids(as.integer(y) - 1, plogis(eta), w)),
    multinomial = -sum(w * log((exp(eta) / rowSums(exp(eta)))[cbind(seq_along(y), y)])),
    cox = -survival::coxph(y ~ offset(eta), weights = w, ties = "breslow")$loglik
  )
}

run_case <- function(case) {
  train <- if (case$tuning == "validation") row %% 3 != 0 else row > 0
  terms <- list_terms(x, case$interactions, case$squares)
  made <- standardize(x, terms, train, case$standardization, case$scaling)
  w <- if (case$weighted) 1 + row %% 4 else rep(1, length(row))
  classes <- if (family == "multinomial") nlevels(y) else 1
  offset <- if (case$offset) outer(cos(row), seq_len(classes)) / 5
  penalty <- ifelse(lengths(terms) == 2, case$second_order_penalty, 1)
  penalty[names(terms) == case$keep] <- 0
  given <- c(
    list(made$design[train, ], y[train], family = family, weights = w[train]),
    list(offset = offset[train, ], alpha = case$l1_ratio, penalty.factor = penalty),
    if (case$nlambda > 0) list(nlambda = case$nlambda, lambda.min.ratio = case$ratio),
    if (family == "cox") breslow
  )
  if (case$tuning == "fixed") {
    fit <- do.call(glmnet, c(given, lambda = 0.05))
    lambda <- 0.05
  } else if (case$tuning == "validation") {
    fit <- do.call(glmnet, given)
    losses <- sapply(fit$lambda, function(s) {
      eta <- predict(fit, made$design[!train, ], s = s, newoffset = offset[!train, ])
      held_out_loss(drop(eta), y[!train], w[!train])
    })
    lambda <- fit$lambda[which.min(losses)]
  } else {
    set.seed(case$random_state)
    tuned <- do.call(cv.glmnet, c(given, nfolds = case$cv))
    fit <- tuned$glmnet.fit
    lambda <- tuned[[paste0("lambda.", case$rule)]]
  }
  chosen <- which.min(abs(fit$lambda - lambda))
  found <- lapply(seq_len(classes), function(k) {
    beta <- if (classes > 1) fit$beta[[k]][, chosen] else fit$beta[, chosen]
    b0 <- if (family == "cox") 0 else matrix(fit$a0, classes)[k, chosen]
    coef <- setNames(made$back(b0, beta), c("(Intercept)", names(terms)))
    as_rows(case$case, paste0("coef", k - 1), coef[coef != 0 | seq_along(coef) == 1])
  })
  kind <- if (family == "cox") "link" else "response"
  predicted <- predict(fit, made$design, s = lambda, type = kind, newoffset = drop(offset))
  rbind(
    do.call(rbind, found),
    as_rows(case$case, "lambda", c(lambda = lambda)),
    as_rows(case$case, "predicted", setNames(c(predicted), seq_along(predicted)))
  )
}

cases <- read.csv(args[6], colClasses = c(keep = "character"))
results <- lapply(split(cases, cases$case), function(case) suppressWarnings(run_case(case)))
write.csv(do.call(rbind, results), args[7], row.names = FALSE)
