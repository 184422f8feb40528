# Parts of the survey in events.json, by subset(design, ...), for domains.json: Rscript domains.R
suppressPackageStartupMessages({library(survey); library(survival); library(jsonlite)})
events <- fromJSON("events.json")
data <- as.data.frame(events$subjects); times <- ncol(events$steps)
scores <- events$steps %*% splines::bs(seq(0, 1, length.out = times), df = 4, intercept = TRUE) / times
data[paste0("s", 1:4)] <- scores
# Stratum 1 keeps one cluster of its three, stratum 2 keeps two, stratum 3 none, and the others lose some people.
data$inside <- with(data, !(stratum == 1 & unit > 1 | stratum == 2 & unit == 3 | stratum == 3 | id %% 7 == 0))
designs <- list(
  survey = svydesign(~unit, strata = ~stratum, weights = ~weight, nest = TRUE, data = data),
  strata = svydesign(~1, strata = ~stratum, weights = ~weight, data = data),
  clusters = svydesign(~paste(stratum, unit), weights = rep(1, nrow(data)), data = data),
  weights = svydesign(~1, weights = ~weight, data = data)
)
control <- glm.control(1e-14, 100)
fits <- lapply(designs, function(whole) {
  design <- subset(whole, inside)
  found <- list(
    mean = svyglm(years ~ age + sex + s1 + s2 + s3 + s4, design),
    binary = svyglm(case ~ age + sex + s1 + s2 + s3 + s4, design, family = quasibinomial, control = control),
    survival = svycoxph(Surv(years, died) ~ age + sex + s1 + s2 + s3 + s4, design, control = coxph.control(1e-13, 1e-14, 100))
  )
  lapply(found, function(fit) list(coefficients = unname(coef(fit)), covariance = unname(vcov(fit)), df = degf(design)))
})
write_json(list(inside = data$id[data$inside], fits = fits), "domains.json", digits = I(12), auto_unbox = TRUE)
