# glmnet on a ready design.

# Fit a path; with `cv`, the further arguments of cv.glmnet, cross-validate it.
# See family.R for `family` and `y`.
fit_lasso <- function(x, y, family, weights = NULL, offset = NULL, strata = NULL, alpha = 1,
                      lambda = NULL, penalty = rep(1, ncol(x)), relax = FALSE, extra = list(),
                      cv = NULL) {
  require_package("glmnet")
  # The user's own code may have changed these in this session.
  settings <- glmnet::glmnet.control()
  on.exit(do.call(glmnet::glmnet.control, settings))
  glmnet::glmnet.control(factory = TRUE)
  y <- glmnet_response(family, y, strata)
  # glmnet refuses one column, so a lone term gets a column of zeros with the same penalty.
  if (ncol(x) == 1) {
    x <- cbind(x, 0)
    penalty <- rep_len(penalty, 2)
  }
  # Symbols, not values: glmnet stores its call, and would store the design with it.
  args <- c(
    alist(x = x, y = y, weights = weights, offset = offset, penalty.factor = penalty),
    list(family = glmnet_family(family), alpha = alpha, lambda = lambda),
    lasso_extra_args(extra, family)
  )
  fit <- withCallingHandlers(
    if (is.null(cv)) lasso_glmnet(args, relax) else do.call(glmnet::cv.glmnet, c(args, cv)),
    warning = function(condition) {
      if (grepl("empty model", conditionMessage(condition))) lasso_refuse_unconverged()
    },
    error = function(condition) {
      if (!inherits(condition, "hstd_refusal")) lasso_explain(conditionMessage(condition), extra)
    }
  )
  if (is.null(cv)) return(lasso_path(fit, lambda))
  c(lasso_path(fit$glmnet.fit, lambda), lasso_losses(fit))
}

# The paths of several `samples`, each the positions of its rows.
fit_lasso_on_each <- function(samples, x, y, weights = NULL, offset = NULL, strata = NULL, ...) {
  lapply(samples, function(rows) {
    take <- function(all) if (is.null(dim(all))) all[rows] else all[rows, , drop = FALSE]
    fit_lasso(
      take(x), take(y),
      weights = take(weights), offset = take(offset), strata = take(strata), ...
    )
  })
}

# cv.glmnet's losses as gammas x lambdas. It drops the lambdas whose loss is not known.
lasso_losses <- function(fit) {
  by_gamma <- if (is.null(fit$relaxed)) list(fit) else fit$relaxed$statlist
  table_of <- function(name) {
    rows <- lapply(by_gamma, function(one) one[[name]][match(fit$glmnet.fit$lambda, one$lambda)])
    do.call(rbind, rows)
  }
  list(loss = table_of("cvm"), loss_se = table_of("cvsd"), measure = unname(fit$name))
}

# relax.glmnet refits by the stored call, and so needs the arguments again, as cv.glmnet gives them.
lasso_glmnet <- function(args, relax, frame = parent.frame()) {
  fit <- do.call(glmnet::glmnet, args, envir = frame)
  if (!relax) return(fit)
  withCallingHandlers(
    do.call(glmnet::relax.glmnet, c(list(fit), args, check.args = FALSE), envir = frame),
    warning = function(condition) {
      if (!grepl("empty model|error code -", conditionMessage(condition))) return()
      warning(
        "Some unpenalised refits of relax=True did not converge, as where classes separate. As in ",
        "R, they count as models with no term.",
        call. = FALSE
      )
      invokeRestart("muffleWarning")
    }
  )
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
lasso_extra_args <- function(extra, family) {
  if (length(extra) == 0 && family$response != "survival") return(extra)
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
  if (length(idle) > 0) {
    refuse(
      "glmnet_args has ", toString(sQuote(idle, FALSE)), ", which only cross-validation uses. ",
      "Remove it, or tune by cross-validation."
    )
  }
  moved <- names(extra) %in% movable
  if ("control" %in% known && any(moved)) extra <- c(extra[!moved], list(control = extra[moved]))
  c(extra, if (family$response == "survival") lasso_ties(glmnet::glmnet, family$ties))
}

# The argument by which one of glmnet's functions is told the rule for ties, if it takes one.
lasso_ties <- function(fitter, ties) {
  if ("cox.ties" %in% names(formals(fitter))) return(list(cox.ties = ties))
  if (ties != "breslow") {
    refuse(
      "glmnet ", getNamespaceVersion("glmnet"), " has no Efron's ties, which came with glmnet 5. ",
      "Install that (conda-forge has it), leave ties out of {family_args}, or use stepwise."
    )
  }
}

# The path as dense rows for the terms that are ever non-zero, with any relaxed fits beside it.
lasso_path <- function(fit, given_lambda) {
  cut_short <- isTRUE(fit$jerr != 0)
  if (cut_short && is.null(given_lambda) && length(fit$lambda) <= 2) lasso_refuse_unconverged()
  if (!all(is.finite(fit$lambda))) {
    refuse(
      "glmnet found no lambda path: no penalised term is correlated with what is left of y. ",
      "Check y and keep, or give lambdas."
    )
  }
  # A solver that has diverged may not say so.
  if (!all(is.finite(fit$dev.ratio))) lasso_refuse_unconverged()
  rows <- sort(unique(unlist(lapply(lasso_betas(fit), function(beta) beta@i[beta@x != 0])))) + 1L
  if (cut_short && length(rows) == 0) lasso_refuse_unconverged()
  path <- c(list(lambda = fit$lambda, rows = rows), lasso_fits(fit, rows))
  if (is.null(fit$relaxed)) return(path)
  # As in glmnet, the last relaxed fit stands in for those that have too many terms.
  steps <- match(fit$lambda, fit$relaxed$lambda, nomatch = length(fit$relaxed$lambda))
  c(path, list(relaxed = lasso_fits(fit$relaxed, rows, steps)))
}

lasso_betas <- function(fit) if (is.list(fit$beta)) fit$beta else list(fit$beta)

# The coefficients of some rows as terms x lambdas x outputs, and what goes with them.
lasso_fits <- function(fit, rows, steps = seq_along(fit$lambda)) {
  betas <- lasso_betas(fit)
  count <- length(fit$lambda)
  coef <- array(0, c(length(rows), count, length(betas)))
  for (k in seq_along(betas)) {
    beta <- betas[[k]]
    cells <- cbind(match(beta@i + 1L, rows), rep(seq_len(count), diff(beta@p)))
    listed <- !is.na(cells[, 1])
    coef[cbind(cells[listed, , drop = FALSE], rep(k, sum(listed)))] <- beta@x[listed]
  }
  intercept <- matrix(if (length(fit$a0) == 0) 0 else t(fit$a0), count)
  list(
    coef = coef[, steps, , drop = FALSE], intercept = intercept[steps, , drop = FALSE],
    deviance_ratio = fit$dev.ratio[steps]
  )
}

lasso_refuse_unconverged <- function() {
  refuse(
    "glmnet did not converge, or passed its limit on terms, before it had a usable model. Any ",
    "offset has to be on the scale of the linear predictor: for an exposure, its logarithm. Else ",
    "raise 'maxit' or 'pmax' or loosen 'thresh' in {glmnet_args}, give larger lambdas, or use ",
    "{guard=True}, whose steps cannot overshoot as glmnet's do at a rare and very strong effect.",
    class = "hstd_unconverged"
  )
}

# Turn glmnet's errors that data or arguments cause into refusals. Any other goes on as it is.
lasso_explain <- function(message, extra) {
  # This is how an empty multinomial path ends, and how the solvers in R code give up.
  if (grepl("length of 'dimnames'|cannot correct step size", message)) lasso_refuse_unconverged()
  if (grepl("zero variance|non-NA values to interpolate", message)) {
    refuse(
      "glmnet has nothing to fit, on all rows or without one fold: no term varies, or none is ",
      "correlated with y. Use more rows, other folds ({cv}, {random_state}) or a validation set."
    )
  }
  if (grepl("Null probability for class|Inititialization numerical error", message)) {
    refuse(
      "glmnet cannot start: a class or the events have next to no weight (", message, "). Check ",
      "{sample_weight} and the offset, or merge rare classes."
    )
  }
  if (length(extra) > 0) {
    refuse(
      "glmnet failed: ", message, ". If you gave {glmnet_args}, check them against R's ?glmnet."
    )
  }
}
