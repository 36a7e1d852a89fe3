# A start for glm where its own diverges, as it often does for a Gamma with a log link.

# Return the family, made to start each fit next to its maximum. glm.fit evaluates `initialize` in
# its own frame, which holds the model's columns.
stepwise_restarted <- function(family) {
  plain <- family
  family$initialize <- bquote({
    eval(.(plain$initialize))
    etastart <- .(stepwise_climb)(x, y, weights, offset, .(plain))
  })
  family
}

# Return the linear predictor that glm's rounds lead to, if each is halved until the deviance falls.
stepwise_climb <- function(x, y, weights, offset, family) {
  deviance_at <- function(eta) sum(family$dev.resids(y, family$linkinv(eta), weights))
  eta <- offset - mean(offset) + family$linkfun(stats::weighted.mean(y, weights))
  for (round in 1:500) {
    mu <- family$linkinv(eta)
    slope <- family$mu.eta(eta)
    working <- weights * slope^2 / family$variance(mu)
    change <- stats::lm.wfit(x, (y - mu) / slope, working)$fitted.values
    before <- deviance_at(eta)
    while (!isTRUE(deviance_at(eta + change) <= before) && any(change != 0)) change <- change / 2
    eta <- eta + change
    if (before - deviance_at(eta) <= 1e-13 * before) break
  }
  eta
}
