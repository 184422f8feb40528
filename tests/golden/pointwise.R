# Rscript pointwise.R writes pointwise.json: each subject's fitted mean at each time, from lme4 and glmmTMB.
suppressPackageStartupMessages({
  library(lme4)
  library(glmmTMB)
})
set.seed(1)

draw <- function(level, spread, inflation, missing) {
  subjects <- 40
  days <- 6
  times <- 6
  means <- level * exp(outer(rnorm(subjects), spread * seq(0, 1, length.out = times)))
  counts <- aperm(replicate(days, rpois(length(means), means) * (runif(length(means)) > inflation) + 0 * means), c(1, 3, 2))
  counts[runif(length(counts)) < missing] <- NA
  counts
}

fitted_means <- function(counts, fit) {
  sapply(seq_len(dim(counts)[3]), function(time) {
    values <- counts[, , time]
    fit(na.omit(data.frame(y = c(values), id = factor(c(row(values))))), data.frame(id = factor(seq_len(nrow(values)))))
  })
}

methods <- list(
  "p-lmm" = function(data, new) {
    control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
    predict(lmer(y ~ (1 | id), data, control = control), new, allow.new.levels = TRUE)
  },
  "p-pmm" = function(data, new) {
    control <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-12)
    predict(glmer(y ~ (1 | id), data, poisson, control), new, type = "response", allow.new.levels = TRUE)
  },
  "p-zipmm" = function(data, new) {
    predict(glmmTMB(y ~ (1 | id), data, poisson, ziformula = ~1), new, type = "conditional", allow.new.levels = TRUE)
  }
)

cases <- list(
  balanced = draw(5, 0.6, 0.3, 0),
  no_inflation = draw(4, 0.5, 0, 0),
  low_counts_with_gaps = draw(1.5, 0.8, 0.3, 0.25)
)
results <- lapply(cases, function(counts) c(list(counts = counts), lapply(methods, fitted_means, counts = counts)))
jsonlite::write_json(results, "pointwise.json", digits = 9, na = "null")
