# glmnet and cv.glmnet on a ready design.

# Fit a path, and cross-validate it if there are folds. See family.R for `family` and `y`.
fit_lasso <- function(x, y, family, weights = NULL, offset = NULL, alpha = 1, lambda = NULL,
                      penalty = rep(1, ncol(x)), folds = NULL, extra = list()) {
  require_package("glmnet")
  # The user's own code may have changed these in this session.
  settings <- glmnet::glmnet.control()
  on.exit(do.call(glmnet::glmnet.control, settings))
  glmnet::glmnet.control(factory = TRUE)
  y <- glmnet_response(family, y)
  # Symbols, not values: glmnet stores its call, and would store the design with it.
  args <- c(
    alist(x = x, y = y, weights = weights, offset = offset, penalty.factor = penalty),
    list(family = glmnet_family(family), alpha = alpha, lambda = lambda),
    lasso_extra_args(extra, family, cross_validated = !is.null(folds))
  )
  fit <- withCallingHandlers(
    if (is.null(folds)) {
      do.call(glmnet::glmnet, args)
    } else {
      do.call(glmnet::cv.glmnet, c(args, alist(foldid = folds)))
    },
    warning = function(condition) {
      if (grepl("empty model", conditionMessage(condition))) lasso_refuse_unconverged()
    },
    error = function(condition) {
      if (!inherits(condition, "hstd_refusal")) lasso_explain(conditionMessage(condition), extra)
    }
  )
  if (is.null(folds)) return(lasso_path(fit, lambda))
  tuning <- list(
    loss = fit$cvm[match(fit$glmnet.fit$lambda, fit$lambda)],
    loss_se = fit$cvsd[match(fit$glmnet.fit$lambda, fit$lambda)],
    chosen = match(c(fit$lambda.min, fit$lambda.1se), fit$glmnet.fit$lambda),
    measure = unname(fit$name)
  )
  c(lasso_path(fit$glmnet.fit, lambda), tuning)
}

# The same, with the warnings returned as `notes`: a trial fit's are of no concern to the user.
fit_lasso_quietly <- function(...) {
  notes <- character()
  fit <- withCallingHandlers(fit_lasso(...), warning = function(condition) {
    notes <<- c(notes, conditionMessage(condition))
    invokeRestart("muffleWarning")
  })
  c(fit, list(notes = notes))
}

# Check the user's arguments against this glmnet: 4.x ignores those that it does not know, and 5
# wants some of them inside `control`.
lasso_extra_args <- function(extra, family, cross_validated) {
  known <- names(formals(glmnet::glmnet))
  movable <- c("thresh", "maxit", "dfmax", "pmax")
  of_cv <- setdiff(names(formals(glmnet::cv.glmnet)), known)
  unknown <- setdiff(names(extra), c(setdiff(known, "..."), movable, of_cv))
  if (length(unknown) > 0) {
    refuse(
      "glmnet_args has ", toString(sQuote(unknown, FALSE)), ", which this glmnet does not know. ",
      "Use the names in R's ?glmnet and ?cv.glmnet."
    )
  }
  idle <- intersect(names(extra), of_cv)
  if (!cross_validated && length(idle) > 0) {
    refuse(
      "glmnet_args has ", toString(sQuote(idle, FALSE)), ", which only cross-validation uses. ",
      "Remove it, or tune by cross-validation."
    )
  }
  moved <- names(extra) %in% movable
  if ("control" %in% known && any(moved)) extra <- c(extra[!moved], list(control = extra[moved]))
  if (family$response == "survival" && "cox.ties" %in% known) extra$cox.ties <- "breslow"
  extra
}

# The path as dense rows for the terms that are ever non-zero: terms x lambdas x outputs.
lasso_path <- function(fit, given_lambda) {
  betas <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
  steps <- length(fit$lambda)
  cut_short <- isTRUE(fit$jerr != 0)
  if (cut_short && is.null(given_lambda) && steps <= 2) lasso_refuse_unconverged()
  if (!all(is.finite(fit$lambda))) {
    refuse(
      "glmnet found no lambda path: no penalised term is correlated with what is left of y. ",
      "Check y and keep, or give lambdas."
    )
  }
  rows <- sort(unique(unlist(lapply(betas, function(beta) beta@i)))) + 1L
  if (cut_short && length(rows) == 0) lasso_refuse_unconverged()
  coef <- array(0, c(length(rows), steps, length(betas)))
  for (k in seq_along(betas)) {
    beta <- betas[[k]]
    columns <- rep(seq_len(steps), diff(beta@p))
    coef[cbind(match(beta@i + 1L, rows), columns, rep(k, length(columns)))] <- beta@x
  }
  intercept <- if (is.null(fit$a0)) numeric(steps) else t(fit$a0)
  list(
    lambda = fit$lambda, rows = rows, coef = coef, intercept = matrix(intercept, steps),
    deviance_ratio = fit$dev.ratio
  )
}

lasso_refuse_unconverged <- function() {
  refuse(
    "glmnet did not converge, or passed its limit on terms, before it had a usable model. Any ",
    "offset has to be on the scale of the linear predictor: for an exposure, its logarithm. Else ",
    "raise 'maxit' or 'pmax' or loosen 'thresh' in glmnet_args, or give larger lambdas."
  )
}

# Turn glmnet's errors that data or arguments cause into refusals. Any other goes on as it is.
lasso_explain <- function(message, extra) {
  # This is how an empty multinomial path ends.
  if (grepl("length of 'dimnames'", message)) lasso_refuse_unconverged()
  if (grepl("zero variance|non-NA values to interpolate", message)) {
    refuse(
      "glmnet has nothing to fit, on all rows or without one fold: no term varies, or none is ",
      "correlated with y. Use more rows, other folds (cv, random_state) or a validation set."
    )
  }
  if (grepl("Null probability for class|Inititialization numerical error", message)) {
    refuse(
      "glmnet cannot start: a class or the events have next to no weight (", message, "). Check ",
      "sample_weight and the offset, or merge rare classes."
    )
  }
  if (length(extra) > 0) {
    refuse("glmnet failed: ", message, ". Check glmnet_args against R's ?glmnet.")
  }
}
