# stats::step from a fitted lm, glm or coxph, with nothing left to rounding.

# Return the last `fit`, and a row of `visited` for each model on the way. The search ends early at
# `exact_deviance` or `least_df`.
stepwise_walk <- function(fit, scope, direction, criterion, max_steps, exact_deviance, least_df,
                          tied) {
  n <- stats::nobs(fit)
  k <- if (criterion == "bic") log(n) else 2
  # The parameters beyond the coefficients: a variance or a dispersion.
  extra <- attr(stats::logLik(fit), "df") - stats::extractAIC(fit)[1]
  correction <- function(edf) {
    if (criterion != "aicc") return(0)
    size <- edf + extra
    ifelse(n > size + 1, 2 * size * (size + 1) / (n - size - 1), Inf)
  }
  step <- stepwise_judged_by(correction, tied)

  visited <- NULL
  terms_of <- function(model) attr(stats::terms(model), "term.labels")
  # Note a model, and tell whether the search has to end there.
  visit <- function(model) {
    added <- setdiff(terms_of(model), terms_of(fit))
    dropped <- setdiff(terms_of(fit), terms_of(model))
    if (length(c(added, dropped)) == 0 && !is.null(visited)) return(FALSE)
    fit <<- model
    aic <- stats::extractAIC(fit, k = k)
    row <- list(
      term = c(added, dropped, "")[1], sign = length(added) - length(dropped),
      deviance = c(stats::deviance(fit), aic[2] - k * aic[1])[1], residual_df = n - aic[1],
      criterion = aic[2] + correction(aic[1])
    )
    visited <<- if (is.null(visited)) row else Map(c, visited, row)
    row$deviance <= exact_deviance || row$residual_df <= least_df || !is.finite(row$criterion)
  }
  # step shows this function every model that lowers the criterion.
  watch <- function(model, ...) if (visit(model)) invokeRestart("leave") else 0

  if (!visit(fit)) {
    settings <- list(direction = direction, trace = 0, keep = watch, steps = max_steps, k = k)
    # step refits in its caller's frame. It may return a last model that it has not shown.
    home <- environment(stats::formula(fit))
    withRestarts(visit(do.call(step, c(list(fit, scope), settings), envir = home)), leave = list)
  }
  list(fit = fit, visited = visited)
}

# Return stats::step, with `correction(edf)` added to each AIC that it sees, and with moves that
# only rounding tells apart made equal, so that it takes the first.
stepwise_judged_by <- function(correction, tied) {
  judged <- function(moves, sign) {
    function(fit, ...) {
      table <- moves(fit, ...)
      df <- c(0, table$Df[-1])
      table$AIC <- table$AIC + correction(stats::extractAIC(fit)[1] + sign * df)
      loss <- table[[intersect(c("RSS", "Deviance", "AIC"), names(table))[1]]]
      best <- which.min(replace(table$AIC, df == 0, NA))
      table$AIC[which(df == df[best] & abs(loss - loss[best]) <= tied * loss[1])] <- table$AIC[best]
      table
    }
  }
  corrected <- function(...) {
    aic <- stats::extractAIC(...)
    aic + c(0, correction(aic[1]))
  }
  ours <- list(add1 = judged(stats::add1, 1), drop1 = judged(stats::drop1, -1))
  step <- stats::step
  environment(step) <- list2env(c(ours, extractAIC = corrected), parent = environment(step))
  step
}
