# Newton steps on the non-zero terms, between the sweeps of shim_exact.R. Raw products are nearly
# collinear with their parents, and there sweeps alone would take many thousands of rounds.

# Step until the signs hold and the step is short. A step is taken only if it lowers the objective.
shim_newton <- function(moments, terms, penalty, coef) {
  objective <- shim_objective(moments, terms, penalty, coef)
  for (attempt in seq_len(25)) {
    step <- shim_newton_step(moments, terms, penalty, coef)
    if (is.null(step)) break
    better <- shim_newton_search(moments, terms, penalty, coef, step, objective)
    if (is.null(better)) break
    settled <- objective - better$objective < 1e-9 && all((better$coef == 0) == (coef == 0))
    coef <- better$coef
    objective <- better$objective
    if (settled) break
  }
  coef
}

shim_newton_step <- function(moments, terms, penalty, coef) {
  active <- which(coef != 0)
  if (length(active) == 0 || length(active) > 2 * moments$rows) return(NULL)
  mains <- active[active <= length(terms$main)]
  children <- active[-seq_along(mains)]
  position <- children - length(terms$main)
  cost <- penalty[children] * abs(coef[children] / shim_parents(coef, terms)[position])
  # Children x mains: 1 / beta where the main effect is a parent.
  across <- rep(mains, each = length(children))
  inverse <- (terms$first[position] == across | terms$partner[position] == across) / coef[across]
  dim(inverse) <- c(length(children), length(mains))
  relief <- drop(cost %*% inverse)

  hessian <- moments$gram[active, active, drop = FALSE]
  gradient <- drop(hessian %*% coef[active]) - moments$xy[active] +
    c(penalty[mains] * sign(coef[mains]) - relief, cost / coef[children])
  top <- seq_along(mains)
  hessian[top, top] <- hessian[top, top] + crossprod(inverse, cost * inverse)
  diagonal <- seq.int(1L, by = length(active) + 1L, length.out = length(active))
  hessian[diagonal] <- hessian[diagonal] + c(relief / coef[mains], 0 * cost) + 1e-12
  # The block that couples parents and children can make the Hessian indefinite; the rest cannot.
  # chol() reads the upper triangle only.
  coupling <- t(cost / coef[children] * inverse)
  for (share in c(1, 0.7, 0)) {
    system <- hessian
    system[top, -top] <- hessian[top, -top] - share * coupling
    root <- tryCatch(chol.default(system), error = function(condition) NULL)
    if (!is.null(root)) {
      dim(gradient) <- c(length(active), 1)
      step <- 0 * coef
      step[active] <- -backsolve(root, backsolve(root, gradient, transpose = TRUE))
      return(step)
    }
  }
  NULL
}

# Try the whole step, then shorter ones. A term that reaches 0 stays there, with its children.
shim_newton_search <- function(moments, terms, penalty, coef, step, objective) {
  reach <- -coef / step
  reach[is.na(reach) | reach <= 0] <- Inf
  nearest <- min(reach, 1)
  long <- c(1, 0.5, 0.25, 0.1)
  for (size in c(long[long > nearest], nearest * c(1, 0.5, 0.25, 0.1, 0.01))) {
    trial <- coef + size * step
    trial[reach <= size] <- 0
    if (size >= nearest) trial <- shim_drop_orphans(trial, terms)
    value <- shim_objective(moments, terms, penalty, trial)
    # Near the minimum the gain is below rounding, yet the step still fixes the gradient.
    if (isTRUE(value <= objective + 1e-15)) return(list(coef = trial, objective = value))
  }
  NULL
}
