# Held-out losses of finished fits, by the very functions that cv.glmnet scores its folds with.
# See family.R for `family` and `y`.

of_glmnet <- function(name) get(name, asNamespace("glmnet"))

lasso_subclass <- function(family) {
  if (is.null(family$builtin)) return("glmnetfit")
  c(
    gaussian = "elnet", binomial = "lognet", poisson = "fishnet", cox = "coxnet",
    multinomial = "multnet", mgaussian = "mrelnet"
  )[[family$builtin]]
}

# Read the arguments of cv.glmnet in `extra` as it does.
lasso_scoring <- function(family, extra, has_lambdas) {
  require_package("glmnet")
  choice <- function(name) {
    choices <- eval(formals(glmnet::cv.glmnet)[[name]])
    tryCatch(match.arg(extra[[name]], choices), error = function(condition) {
      refuse("glmnet_args['", name, "'] must be one of ", toString(sQuote(choices, FALSE)), ".")
    })
  }
  grouped <- if (is.null(extra$grouped)) TRUE else as.logical(extra$grouped)
  if (!isTRUE(grouped) && !isFALSE(grouped)) refuse("glmnet_args['grouped'] must be True or False.")
  by_position <- choice("alignment") == "fraction"
  if (by_position && has_lambdas) {
    warning("Given lambdas are the same in each fold, so alignment = 'fraction' has no effect.")
  }
  measure <- of_glmnet("cvtype")(choice("type.measure"), lasso_subclass(family))
  list(
    measure = unname(measure), name = names(measure), grouped = grouped,
    by_position = by_position && !has_lambdas
  )
}

# `predictors` are rows x lambdas, or rows x outputs x lambdas. Their rows are the test rows of one
# split after another: `rows` holds their positions in y, and `split` their split, from 1.
lasso_scores <- function(predictors, y, family, weights, strata, rows, split, measure, grouped,
                         deviances = NULL) {
  y <- glmnet_response(family, y, strata)
  y <- if (is.null(dim(y))) y[rows] else y[rows, , drop = FALSE]
  if (is.null(family$builtin)) attr(predictors, "family") <- family_object(family)
  attr(predictors, "cvraw") <- deviances
  subclass <- lasso_subclass(family)
  measure <- of_glmnet("cvtype")(measure, subclass)
  raw <- of_glmnet(paste0("cv.", subclass))(predictors, y, measure, weights[rows], split, grouped)
  scores <- list(name = names(raw$type.measure))
  if (max(split) == 1) return(c(scores, list(loss = lasso_means(raw$cvraw, raw$weights))))
  if (raw$grouped && length(split) / max(split) < 3) {
    warning("Option grouped=FALSE enforced in cv.glmnet, since < 3 observations per fold")
    raw$grouped <- FALSE
  }
  steps <- seq_len(ncol(raw$cvraw))
  if (raw$grouped) {
    # glmnet's cvcompute() has the same numbers, but takes as long as two small fits.
    parts <- unname(base::split(seq_along(split), split))
    means <- lapply(parts, function(i) lasso_means(raw$cvraw[i, , drop = FALSE], raw$weights[i]))
    sizes <- vapply(parts, function(i) sum(raw$weights[i]), 0)
    raw <- list(cvraw = do.call(rbind, means), weights = sizes, N = length(parts))
  }
  found <- of_glmnet("cvstats")(raw, split, max(split), steps, steps, FALSE)
  # The lambdas whose loss is not known have been dropped.
  known <- match(steps, found$lambda)
  c(scores, list(loss = found$cvm[known], loss_se = found$cvsd[known]))
}

# The columns' weighted means, without the losses that are not finite.
lasso_means <- function(losses, weights) {
  known <- is.finite(losses)
  losses[!known] <- 0
  colSums(losses * c(weights)) / colSums(known * c(weights))
}

# One split's predictors and partial likelihood deviances, which need its training rows too.
# `beta` is the fit's columns of x by lambdas, and `tested` marks the test rows.
lasso_cox_split <- function(x, beta, y, family, weights, offset, strata, tested, measure, grouped) {
  fit <- structure(list(beta = beta, cox.ties = "breslow"), class = c("coxnet", "glmnet"))
  predictors <- of_glmnet("buildPredmat")(
    structure(list(fit), class = "coxnetlist"), seq_len(ncol(beta)), x, offset, as.numeric(tested),
    "fraction",
    y = glmnet_response(family, y, strata), weights = weights, grouped = grouped,
    type.measure = measure, cox.ties = "breslow"
  )
  list(predictors = predictors[tested, , drop = FALSE], deviances = attr(predictors, "cvraw"))
}
