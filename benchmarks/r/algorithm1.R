# Algorithm 1 written plainly, with lme4 and optimize: the baseline of the benchmarks.
suppressPackageStartupMessages({
  library(lme4)
  library(splines)
})

spline_basis <- function(times, size) {
  knots <- seq(0, 1, length.out = size - 2)
  unclass(bs(seq(0, 1, length.out = times), knots = knots[-c(1, size - 2)], intercept = TRUE))[, seq_len(size)]
}

# One random-intercept model for a subjects x days matrix; NA is a missing day.
blup <- function(values) {
  data <- na.omit(data.frame(value = c(values), subject = factor(c(row(values)))))
  model <- suppressMessages(lmer(value ~ 1 + (1 | subject), data, control = lmerControl(calc.derivs = FALSE)))
  predict(model, data.frame(subject = factor(seq_len(nrow(values)))), allow.new.levels = TRUE)
}

# counts is subjects x days x times. A day with any NA is left out. Plainly, the likelihood has a term for each
# zero, as in the paper; `tuned` gives it one for each time of day, as bezime does.
be_zime <- function(counts, n_basis, segments, zero_inflated = TRUE, tuned = TRUE, tol = 1e-3) {
  subjects <- dim(counts)[1]
  days <- dim(counts)[2]
  times <- dim(counts)[3]
  basis <- spline_basis(times, n_basis)
  segment <- ((seq_len(times) - 1) * segments) %/% times + 1
  zeros <- positives <- matrix(0, subjects, times)
  for (day in seq_len(days)) {
    values <- counts[, day, ]
    zeros <- zeros + (!is.na(values) & values == 0)
    positives <- positives + (!is.na(values) & values > 0)
  }
  by_segment <- function(x) t(rowsum(t(x), segment))
  inflation <- zero_inflated * pmin(by_segment(zeros) / pmax(by_segment(zeros + positives), 1), 1 - 1e-6)

  for (round in 1:200) {
    daily <- array(NA_real_, c(subjects, days, n_basis))
    for (day in seq_len(days)) daily[, day, ] <- (counts[, day, ] / (1 - inflation[, segment])) %*% basis / times
    scores <- sapply(seq_len(n_basis), function(k) blup(daily[, , k]))
    curves <- scores %*% solve(crossprod(basis) / times, t(basis))
    if (!zero_inflated) break
    previous <- inflation
    for (m in seq_len(segments)) {
      inside <- segment == m
      for (i in seq_len(subjects)) {
        by_chance <- exp(-pmax(curves[i, inside], 1e-8))
        n_zero <- zeros[i, inside]
        if (!tuned) {
          by_chance <- rep(by_chance, n_zero)
          n_zero <- 1
        }
        n_positive <- sum(positives[i, inside])
        likelihood <- function(p) sum(n_zero * log(p + (1 - p) * by_chance)) + n_positive * log(1 - p)
        inflation[i, m] <- optimize(likelihood, c(0, 1 - 1e-6), maximum = TRUE, tol = 1e-8)$maximum
      }
    }
    if (mean(abs(inflation - previous)) < tol) break
  }
  list(scores = scores, curves = curves, zero_inflation = inflation, rounds = round)
}
