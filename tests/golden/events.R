# Logistic and Cox regressions of a small made-up survey, for events.json: Rscript events.R
suppressPackageStartupMessages({library(survey); library(survival); library(jsonlite)})
set.seed(1)
n <- 240; times <- 12
steps <- matrix(rpois(n * times, exp(rnorm(n, 3, 0.4) + rnorm(n * times, 0, 0.5))), n)
people <- data.frame(
  id = seq_len(n), age = round(runif(n, 40, 80)), sex = sample(c("f", "m"), n, TRUE), site = sample(1:3, n, TRUE),
  stratum = rep(1:8, each = n / 8), unit = rep(1:3, length.out = n), weight = round(rlnorm(n, 7, 0.5))
)
risk <- 0.03 * (people$age - 60) + 0.4 * (people$sex == "m") - 0.03 * (rowMeans(steps) - 25)
people$case <- rbinom(n, 1, plogis(risk - 0.5))
years <- 12 * rexp(n, exp(risk)); ends <- runif(n, 6, 14)
people$years <- ceiling(pmin(years, ends))  # Whole years, so that most events are tied.
people$died <- as.integer(years <= ends)

scores <- steps %*% splines::bs(seq(0, 1, length.out = times), df = 4, intercept = TRUE) / times
data <- cbind(people, s = scores); names(data)[ncol(people) + 1:4] <- paste0("s", 1:4)
designs <- list(
  plain = svydesign(~1, weights = rep(1, n), data = data),
  weighted = svydesign(~1, weights = ~weight, data = data),
  survey = svydesign(~unit, strata = ~stratum, weights = ~weight, nest = TRUE, data = data)
)
formulas <- c(
  "case ~ age + sex", "Surv(years, died) ~ age + sex", "Surv(years, died) ~ age + sex + strata(site)",
  "Surv(age, age + years, died) ~ sex", "Surv(age, age + years, died) ~ 1 + strata(sex, site)"
)
fits <- list()
for (text in formulas) for (name in names(designs)) {
  formula <- as.formula(paste(text, "+ s1 + s2 + s3 + s4")); design <- designs[[name]]; w <- weights(design) / mean(weights(design))
  if (startsWith(text, "case")) {
    control <- glm.control(1e-14, 100)
    fit <- svyglm(formula, design, family = quasibinomial, control = control)
    base <- glm(formula, quasibinomial, data, w, control = control)
  } else {
    control <- coxph.control(1e-13, 1e-14, 100)
    fit <- svycoxph(formula, design, control = control)
    base <- coxph(formula, data, w, control = control)
  }
  fits[[length(fits) + 1]] <- list(
    formula = text, design = name, coefficients = unname(coef(base)), survey_coefficients = unname(coef(fit)),
    covariance = unname(vcov(fit)), fitted = unname(if (startsWith(text, "case")) fitted(base) else base$linear.predictors)[1:5]
  )
}
made_with <- paste(R.version.string, "survival", packageVersion("survival"), "survey", packageVersion("survey"))
write_json(list(made_with = made_with, steps = steps, subjects = as.list(people), fits = fits), "events.json", digits = I(13), auto_unbox = TRUE)
