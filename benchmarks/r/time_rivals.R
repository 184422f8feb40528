# Rscript time_rivals.R TABLE RIVAL: the seconds that a rival takes on the subjects' mean curves, with no correction.
# The table has bmi, age, sex and race, then 72 means of ten minutes (x1...) and the 12 scores of our fit (s1...).
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1], stringsAsFactors = TRUE)
quantiles <- c(0.25, 0.5, 0.75)
curves <- as.matrix(table[paste0("x", 1:72)])
data <- table[c("bmi", "age", "sex", "race")]
data$X <- curves / 72
data$T <- col(curves) / 72
formula <- bmi ~ age + sex + race + s(T, by = X, k = 12)
grid <- list(T = matrix(1:72 / 72), X = matrix(1, 72))
grid <- c(grid, lapply(table[c("age", "sex", "race")], function(column) rep(column[1], 72)))
bands <- function(fit) predict(fit, grid, type = "terms", se.fit = TRUE)

rivals <- list(
  qgam = function() {
    suppressPackageStartupMessages(library(qgam))
    system.time({
      fits <- mqgam(formula, data, quantiles, control = list(progress = FALSE))
      for (quantile in quantiles) qdo(fits, quantile, bands)
    })
  },
  mgcv = function() {
    suppressPackageStartupMessages(library(mgcv))
    system.time(bands(gam(formula, data = data, method = "REML")))
  },
  # For each replicate, of all three quantiles.
  pwxy = function() {
    suppressPackageStartupMessages(library(quantreg))
    design <- cbind(model.matrix(~ age + sex + race, table), as.matrix(table[paste0("s", 1:12)]))
    set.seed(1)
    system.time(for (quantile in quantiles) {
      fit <- rq.fit(design, table$bmi, quantile, method = "fn")
      boot.rq(design, table$bmi, quantile, R = 200, bsmethod = "pwxy", coef = fit$coefficients)
    }) / 200
  }
)
cat("\n", suppressWarnings(rivals[[arguments[2]]]())[["elapsed"]], "\n")
