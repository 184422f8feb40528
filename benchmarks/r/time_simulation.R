# Rscript time_simulation.R COUNTS CURVES SUBJECTS: times one run of the paper's design, with every method, in R.
source("algorithm1.R")
suppressPackageStartupMessages({
  library(glmmTMB)
  library(quantreg)
})
arguments <- commandArgs(trailingOnly = TRUE)
counts <- array(readBin(arguments[1], "integer", 100 * 7 * 100), c(100, 7, 100))
truth <- matrix(readBin(arguments[2], "double", 100 * 100), 100)
subjects <- read.csv(arguments[3])
everyone <- data.frame(id = factor(1:100))

pointwise <- function(fit) sapply(1:100, function(time) fit(data.frame(y = c(counts[, , time]), id = everyone$id)))
seconds <- system.time(suppressWarnings(suppressMessages({
  curves <- list(
    naive = counts[, 1, ],
    average = apply(counts, c(1, 3), mean),
    p_lmm = sapply(1:100, function(time) blup(counts[, , time])),
    p_pmm = pointwise(function(data) predict(glmer(y ~ (1 | id), data, poisson), everyone, type = "response")),
    p_zipmm = pointwise(function(data) {
      # Standard errors are not needed, and leaving them out favours R.
      model <- glmmTMB(y ~ (1 | id), data, poisson, ziformula = ~1, se = FALSE)
      exp(fixef(model)$cond + ranef(model, condVar = FALSE)$cond$id[, 1])
    }),
    be_me = be_zime(counts, 4, 1, zero_inflated = FALSE)$curves,
    be_zime = be_zime(counts, 4, 1)$curves,
    oracle = truth
  )
  for (curve in curves) {
    scores <- curve %*% spline_basis(100, 4) / 100
    rq(y ~ scores + z1 + z2, c(0.25, 0.5, 0.75), subjects)
  }
})))[["elapsed"]]
cat(seconds, sapply(curves, function(curve) mean((curve - truth)^2)), "\n")
