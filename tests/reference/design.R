# The method in plain R, written apart from the product: model.matrix, loops and named vectors.

predictor_matrix <- function(frame) {
  parts <- lapply(names(frame), function(name) {
    column <- frame[[name]]
    if (!is.factor(column)) return(matrix(as.numeric(column), dimnames = list(NULL, name)))
    column <- droplevels(column)
    dummies <- model.matrix(~f, list(f = column), contrasts.arg = list(f = "contr.treatment"))
    colnames(dummies) <- paste0(name, "[", levels(column), "]")
    dummies[, -1, drop = FALSE]
  })
  structure(do.call(cbind, parts), owner = rep(names(frame), vapply(parts, ncol, 1L)))
}

list_terms <- function(x, interactions = TRUE, squares = TRUE) {
  name <- colnames(x)
  terms <- setNames(as.list(name), name)
  if (interactions) {
    for (pair in combn(ncol(x), 2, simplify = FALSE)) {
      if (anyDuplicated(attr(x, "owner")[pair])) next
      terms[[paste(name[pair], collapse = ":")]] <- name[pair]
    }
  }
  if (squares) {
    for (j in name) if (length(unique(x[, j])) > 2) terms[[paste0(j, "^2")]] <- c(j, j)
  }
  terms
}

expand <- function(x, terms) {
  sapply(terms, function(parents) apply(x[, parents, drop = FALSE], 1, prod))
}

locate <- function(x, scaling) {
  spread <- apply(x, 2, sd)
  if (scaling == "mean_sd") return(list(centre = colMeans(x), scale = spread))
  iqr <- apply(x, 2, IQR)
  list(centre = apply(x, 2, median), scale = ifelse(iqr > 0, iqr, spread))
}

# Returns the design of every row, scaled by the training rows, and the way back.
standardize <- function(x, terms, train, standardization, scaling) {
  if (standardization == "regular") {
    raw <- expand(x, terms)
    at <- locate(raw[train, ], scaling)
    at$scale[at$scale == 0] <- 1
    back <- function(b0, b) c(b0 - sum(b * at$centre / at$scale), b / at$scale)
    return(list(design = scale(raw, at$centre, at$scale), back = back))
  }
  at <- locate(x[train, ], scaling)
  zero <- abs(at$centre) <= 1e-8 * at$scale
  at$centre <- at$centre + zero * 1e-4 * (1 + sin(seq_len(ncol(x))) / 2) * at$scale
  back <- function(b0, b) {
    out <- setNames(numeric(length(terms)), names(terms))
    for (term in names(terms)) {
      parents <- terms[[term]]
      value <- b[[term]] / prod(at$scale[parents])
      out[term] <- out[term] + value
      b0 <- b0 + value * prod(-at$centre[parents])
      if (length(parents) == 1) next
      for (i in 1:2) out[parents[i]] <- out[parents[i]] - value * at$centre[parents[3 - i]]
    }
    c(b0, out)
  }
  list(design = expand(scale(x, at$centre, at$scale), terms), back = back)
}

load_data <- function(package, name) na.omit(as.data.frame(getExportedValue(package, name)))

as_rows <- function(case, what, values) {
  data.frame(case = case, what = what, term = names(values), value = sprintf("%.17g", values))
}
