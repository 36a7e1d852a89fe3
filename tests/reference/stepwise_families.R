# stats::step on lm, glm and coxph by hand, on survival::veteran, for each row of a table of cases.
# Arguments: cases.csv, results.csv.
suppressMessages(library(survival))
source("design.R")
args <- commandArgs(TRUE)
frame <- load_data("survival", "veteran")
row <- seq_len(nrow(frame))
x <- predictor_matrix(frame[c("celltype", "karno", "age")])
design <- standardize(x, list_terms(x), row, "hierarchical", "mean_sd")$design

responses <- with(frame, list(
  gaussian = log(time), poisson = diagtime, negative_binomial = time, gamma = time,
  classes = as.numeric(time > 80), binomial = pmin(time %/% 30, 6) / 6, cox = Surv(time, status),
  late = Surv(time * (row %% 3) / 4, time, status)
))
families <- list(
  poisson = poisson(), negative_binomial = MASS::negative.binomial(1.5), gamma = Gamma("log"),
  classes = binomial(), binomial = binomial()
)

# step has no AICc, so this refits every neighbour of a model and takes the best.
search_by_aicc <- function(fit, labels, kept, direction) {
  aicc <- function(model) {
    size <- attr(logLik(model), "df")
    extractAIC(model)[2] + 2 * size * (size + 1) / (nobs(model) - size - 1)
  }
  steps <- data.frame(Step = "", AIC = aicc(fit))
  repeat {
    has <- intersect(labels(terms(fit)), labels)
    moves <- c(
      if (direction != "forward") sprintf("- %s", setdiff(has, kept)),
      if (direction != "backward") sprintf("+ %s", setdiff(labels, has))
    )
    fits <- lapply(moves, function(move) update(fit, paste("~ .", move)))
    values <- vapply(fits, aicc, 0)
    if (!any(values < aicc(fit))) break
    fit <- fits[[which.min(values)]]
    steps <- rbind(steps, data.frame(Step = moves[which.min(values)], AIC = min(values)))
  }
  fit$anova <- steps
  fit
}

# Return the case's data, and the name of each unit's column in them.
set_up <- function(case) {
  units <- colnames(design)
  if (case$factors == "whole") units <- gsub("\\[\\w+\\]", "", units)
  safe <- setNames(paste0("t", seq_along(unique(units))), unique(units))
  data <- data.frame(o = case$offset * sin(row) / 3, trt = frame$trt)
  data$y <- responses[[case$family]]
  data$w <- (if (case$family == "binomial") 6 else 1) * (1 + case$weighted * row %% 3)
  if (case$balanced) data$w <- data$w * sum(data$w) / 2 / ave(data$w, data$y, FUN = sum)
  for (unit in names(safe)) data[[safe[unit]]] <- design[, units == unit]
  list(data = data, safe = safe)
}

cases <- read.csv(args[1], colClasses = c(keep = "character"))
results <- NULL
for (case in split(cases, cases$case)) {
  list2env(set_up(case), globalenv())
  fixed <- c("offset(o)", if (case$strata) "strata(trt)")
  kept <- safe[names(safe) == case$keep]
  lower <- reformulate(c(fixed, kept), "y")
  upper <- reformulate(c(fixed, safe), "y")
  from_full <- case$direction == "backward" | case$start == "full"
  first <- if (from_full) upper else lower
  family <- families[[case$family]]
  fit <- switch(case$family,
    gaussian = lm(first, data, weights = w),
    cox = ,
    late = coxph(first, data, weights = w, ties = "breslow", robust = FALSE),
    glm(first, family, data, weights = w)
  )
  fit <- if (case$criterion == "aicc") {
    search_by_aicc(fit, safe, kept, case$direction)
  } else {
    k <- if (case$criterion == "bic") log(nobs(fit)) else 2
    step(fit, list(lower = lower, upper = upper), direction = case$direction, k = k, trace = 0)
  }

  # step may end on a move that raised the criterion, which its table leaves out.
  steps <- fit$anova[c("Step", "AIC")]
  listed <- c(labels(terms(first)), substring(steps$Step[-1], 3), labels(terms(fit)))
  unlisted <- names(which(table(listed) %% 2 == 1))
  if (length(unlisted)) {
    steps <- rbind(steps, list(paste("?", unlisted), extractAIC(fit, k = k)[2]))
  }
  moved <- c("", names(safe)[match(substring(steps$Step[-1], 3), safe)])
  results <- rbind(
    results,
    as_rows(case$case, "aic", setNames(steps$AIC, moved)),
    as_rows(case$case, "predictor", setNames(c(fit$linear.predictors, fit$fitted)[row], row))
  )
  if (inherits(fit, "coxph")) {
    curve <- summary(survfit(fit, newdata = data[5, ]), times = c(20, 100, 300))
    results <- rbind(results, as_rows(case$case, "survival", setNames(c(curve$surv), curve$time)))
  }
}
write.csv(results, args[2], row.names = FALSE)
