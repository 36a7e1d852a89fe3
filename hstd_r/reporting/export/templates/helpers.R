# Reading the files of an hstd_r export, and comparing coefficients. No statistics happen here.

# Where R runs in the C locale, non-Latin names would print as <U+5E74>.
for (locale in c("C.UTF-8", "en_US.UTF-8")) {
  if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
}

# Every cell stays text, so that "NA", "007" and "T" remain what they are, except in `numbers`.
read_table <- function(path, numbers = character()) {
  table <- utils::read.csv(
    path, colClasses = "character", na.strings = character(), check.names = FALSE,
    encoding = "UTF-8"
  )
  table[numbers] <- lapply(table[numbers], as.numeric)
  table
}

# A data file has the row number, the predictors, and then the response with its weight, offset
# and fold. R can read a decimal one bit off, so the .bin file has the same numbers as doubles.
# It only settles that last bit: if you edit the CSV file, your numbers are used.
read_data <- function(path, predictors) {
  table <- read_table(path)
  doubles <- sub("csv$", "bin", path)
  exact <- readBin(doubles, "double", file.size(doubles) / 8, endian = "little")
  exact <- matrix(exact, ncol = ncol(table) - 1)
  rows <- match(table[[1]], seq_len(nrow(exact)))
  cells <- as.list(table)[-1]
  for (j in which(colSums(!is.na(exact)) > 0)) {
    cells[[j]] <- as.numeric(cells[[j]])
    same <- which(abs(cells[[j]] - exact[rows, j]) <= 1e-14 * abs(cells[[j]]))
    cells[[j]][same] <- exact[rows[same], j]
  }
  c(list(predictors = cells[seq_len(predictors)]), cells[-seq_len(predictors)])
}

# hstd_r's coefficients, a row for the intercept and for each term.
read_coefficients <- function(path, first, second) {
  table <- read_table(path)
  rows <- match(paste(table$first, table$second), paste(c(0L, first), c(0L, second)))
  coef <- matrix(0, length(first) + 1, ncol(table) - 4)
  coef[rows, ] <- as.numeric(as.matrix(table[-(1:4)]))
  coef
}

# The files put an apostrophe before what a spreadsheet would take for a formula.
unguarded <- function(text) gsub("(^|;)'", "\\1", text)

term_names <- function(names, first, second) {
  names <- unguarded(names)
  partner <- ifelse(first == second, "^2", paste0(":", names[pmax(second, 1)]))
  c("(Intercept)", paste0(names[first], ifelse(second == 0, "", partner)))
}

# Print both sets of coefficients, and return the largest difference in units of `reach`.
show_both <- function(ours, theirs, reach, names, classes = NULL, intercept = TRUE) {
  shown <- (ours != 0 | theirs != 0 | row(ours) == 1) & (intercept | row(ours) > 1)
  names <- names[row(ours)[shown]]
  if (ncol(ours) > 1) names <- paste0(names, " (", unguarded(classes)[col(ours)[shown]], ")")
  difference <- (ours - theirs)[shown]
  lines <- sprintf("%16.8g %16.8g %11.1e  %s", ours[shown], theirs[shown], difference, names)
  writeLines(c(sprintf("%16s %16s %11s  %s", "R", "hstd_r", "difference", "term"), lines))
  lone <- sum(xor(ours != 0, theirs != 0)[-1, ])
  cat("\nTerms in only one of the two models:", lone, "\n")
  max(abs(difference) / reach[shown], 0)
}

conclude <- function(gap, tolerance) {
  cat(sprintf("Largest standardized difference: %.1e (allowed: %.0e)\n", gap, tolerance))
  if (!isTRUE(gap <= tolerance)) stop("R and hstd_r disagree.", call. = FALSE)
  cat("R and hstd_r agree.\n")
}
