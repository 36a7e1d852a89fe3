# What scoring a fold needs of R. Only glmnet's exported functions are used.

# Read the arguments of cv.glmnet in `extra` as it does.
lasso_scoring <- function(extra) {
  require_package("glmnet")
  choice <- function(name) {
    choices <- eval(formals(glmnet::cv.glmnet)[[name]])
    tryCatch(match.arg(extra[[name]], choices), error = function(condition) {
      refuse("glmnet_args['", name, "'] must be one of ", toString(sQuote(choices, FALSE)), ".")
    })
  }
  grouped <- if (is.null(extra$grouped)) TRUE else as.logical(extra$grouped)
  if (!isTRUE(grouped) && !isFALSE(grouped)) refuse("glmnet_args['grouped'] must be True or False.")
  list(measure = choice("type.measure"), grouped = grouped, alignment = choice("alignment"))
}

# One split's C-index or partial likelihood deviance at each lambda. `eta` is rows x lambdas,
# without the offset, and `tested` marks the test rows. See family.R for `family` and `y`.
lasso_cox_split <- function(eta, y, family, weights, offset, strata, tested, measure, grouped,
                            rescaled, ties) {
  response <- function(rows) glmnet_response(family, y[rows, , drop = FALSE], strata[rows])
  if (measure == "C") {
    # cv.glmnet leaves the offset out of this measure.
    held_out <- glmnet_response(family, y, strata)[tested, , drop = FALSE]
    return(apply(eta[tested, , drop = FALSE], 2, glmnet::Cindex, held_out, weights[tested]))
  }
  deviance <- function(rows) {
    args <- list(
      pred = eta[rows, , drop = FALSE], y = response(rows), offset = offset[rows],
      weights = weights[rows], std.weights = rescaled
    )
    do.call(glmnet::coxnet.deviance, c(args, lasso_ties(glmnet::coxnet.deviance, ties)))
  }
  if (grouped) deviance(seq_along(tested)) - deviance(!tested) else deviance(tested)
}
