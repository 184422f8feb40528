# Rscript time_cox.R TABLE RIGHT: the seconds of mgcv's Cox model on the subjects' mean curves, with its bands.
# The table has months, died, the covariates in RIGHT, and 144 means of ten minutes (x1...).
suppressPackageStartupMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
curves <- as.matrix(data[paste0("x", 1:144)])
data$total <- 10 * rowSums(curves)
# The spline has the total, so β is given each curve less its own mean.
data$X <- (curves - rowMeans(curves)) / 144
data$T <- (col(curves) - 0.5) / 144
formula <- as.formula(paste("months ~", arguments[2], "+ s(total, bs = 'cr', k = 5, fx = TRUE) + s(T, by = X, bs = 'cc', k = 13)"))
job <- function() {
  fit <- gam(formula, cox.ph, data, weights = died, knots = list(T = 0:1), method = "REML")
  predict(fit, data[1:144, ], type = "terms", se.fit = TRUE)
}
invisible(job())
cat("\n", median(replicate(3, system.time(job())[["elapsed"]])), "\n")
