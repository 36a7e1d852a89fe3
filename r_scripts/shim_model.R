# What both SHIM solvers work from: the terms' parents, and the moments of the training rows.

# Index the terms. A square's partner is a constant 1, placed after the main effects, so that every
# second-order coefficient is gamma * beta[first] * c(beta, 1)[partner].
shim_terms <- function(columns, first, second) {
  first <- as.integer(first)
  mains <- columns - length(first)
  square <- first == second
  partner <- as.integer(ifelse(square, mains + 1, second))
  families <- lapply(seq_len(mains), function(j) {
    children <- which(first == j | partner == j)
    list(
      children = children, columns = c(j, mains + children),
      others = first[children] + partner[children] - j
    )
  })
  names(families) <- seq_len(mains)
  list(
    main = seq_len(mains), child = mains + seq_along(first), first = first, partner = partner,
    square = square, families = families
  )
}

# Weighted correlations of the columns and y, with the means and SDs (divisor n) that undo them.
# A column that is constant on these rows is made orthogonal to everything, so it never enters.
shim_moments <- function(x, y, weights) {
  share <- weights / sum(weights)
  centre <- drop(crossprod(x, share))
  x <- (x - rep(centre, each = nrow(x))) * sqrt(share)
  scale <- sqrt(colSums(x^2))
  scale[scale <= 1e-10 * pmax(1, abs(centre))] <- Inf
  x <- x / rep(scale, each = nrow(x))
  y_centre <- sum(share * y)
  y <- (y - y_centre) * sqrt(share)
  y_scale <- sqrt(sum(y^2))
  gram <- crossprod(x)
  diag(gram) <- 1
  list(
    gram = gram, xy = drop(crossprod(x, y / y_scale)), rows = sum(weights > 0),
    centre = centre, scale = scale, y_centre = y_centre, y_scale = y_scale
  )
}

shim_soft_threshold <- function(value, threshold) {
  excess <- abs(value) - threshold
  sign(value) * excess * (excess > 0)
}
