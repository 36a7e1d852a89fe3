# stats::step on a ready design, each column a free term.

# The first `forced` columns of x stay in. The search stops early at `exact_rss` or `least_df`.
fit_stepwise <- function(x, y, weights, forced, from_full, direction, penalty, max_steps,
                         exact_rss, least_df, aliased, tied) {
  labels <- paste0("V", seq_len(ncol(x)))
  frame <- stats::setNames(as.data.frame(x), labels)
  frame$y <- y
  frame$w <- weights
  here <- environment()
  formula_of <- function(terms) stats::reformulate(c("1", labels[terms]), "y", env = here)
  refit <- function(terms) {
    if (is.null(weights)) return(stats::lm(formula_of(terms), frame))
    stats::lm(formula_of(terms), frame, weights = w)
  }
  scope <- list(lower = formula_of(seq_len(forced)), upper = formula_of(seq_along(labels)))

  terms <- seq_len(if (from_full) ncol(x) else forced)
  fit <- refit(terms)
  visited <- list()
  # Note a model, and tell whether the search has to end there.
  visit <- function(move, new_terms, new_fit) {
    terms <<- new_terms
    fit <<- new_fit
    rss <- stats::deviance(fit)
    criterion <- stats::extractAIC(fit, k = penalty)[2]
    visited[[length(visited) + 1]] <<- c(move, rss, fit$df.residual, criterion)
    rss <= exact_rss || fit$df.residual <= least_df
  }
  # step shows every model that it accepts to this function.
  watch <- function(new_fit, ...) {
    new_terms <- match(attr(stats::terms(new_fit), "term.labels"), labels)
    move <- c(setdiff(new_terms, terms), -setdiff(terms, new_terms))
    if (length(move) == 0) return(0)
    first <- if (move > 0) stepwise_first_tied(fit, x, move, aliased, tied) else move
    if (first != move) invokeRestart("leave", visit(first, c(terms, first), refit(c(terms, first))))
    if (visit(move, new_terms, new_fit)) invokeRestart("leave", TRUE)
    0
  }

  done <- visit(0, terms, fit)
  while (!done) {
    steps <- max_steps + 1 - length(visited)
    done <- withRestarts(
      {
        stepwise_run(fit, scope, direction, watch, steps, penalty, frame)
        TRUE
      },
      leave = identity
    )
  }

  visited <- do.call(rbind, visited)
  estimates <- stats::coef(fit)
  estimates[is.na(estimates)] <- 0
  list(
    moves = visited[, 1], rss = visited[, 2], residual_df = visited[, 3], criterion = visited[, 4],
    coef = replace(numeric(ncol(x)), terms, estimates[-1]), intercept = estimates[1]
  )
}

# step refits in its caller's frame, which is why `frame` is an argument here.
stepwise_run <- function(fit, scope, direction, watch, steps, penalty, frame) {
  withCallingHandlers(
    stats::step(
      fit, scope, direction = direction, trace = 0, keep = watch, steps = steps, k = penalty
    ),
    # The caller warns of a perfect fit once, with the remedy.
    warning = function(condition) {
      if (grepl("perfect fit", conditionMessage(condition))) invokeRestart("muffleWarning")
    }
  )
}

# Where aliased columns would lower the RSS equally, step lets rounding choose. Return the first.
stepwise_first_tied <- function(fit, x, added, aliased, tied) {
  root <- if (is.null(fit$weights)) 1 else sqrt(fit$weights)
  columns <- x[, seq_len(added), drop = FALSE] * root
  left <- qr.resid(fit$qr, columns)
  squares <- colSums(left^2)
  gains <- drop(crossprod(left, fit$residuals * root))^2 / squares
  free <- squares >= aliased^2 * colSums(columns^2)
  min(which(free & gains >= gains[added] - tied * stats::deviance(fit)), added)
}
