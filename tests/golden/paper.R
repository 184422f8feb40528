# Risks, concordance, replicate weights and Rubin's rules for the made-up survey of events.json: Rscript paper.R
suppressPackageStartupMessages({library(survey); library(survival); library(mice); library(jsonlite)})
set.seed(2)
events <- read_json("events.json", simplifyVector = TRUE)
steps <- events$steps; people <- as.data.frame(events$subjects); n <- nrow(people)
added <- data.frame(
  exact = round(people$years - runif(n), 6),  # No two alike.
  cause = people$died * (1 + rbinom(n, 1, plogis((people$age - 60) / 20))),
  y = round(30 - 0.1 * rowMeans(steps) + 0.05 * people$age + rnorm(n), 1),
  income = round(rnorm(n, 3 + 0.02 * rowMeans(steps) - 0.5 * people$died), 2)
)
basis <- splines::bs(seq(0, 1, length.out = ncol(steps)), df = 4, intercept = TRUE) / ncol(steps)
scores <- paste0("s", 1:4); data <- cbind(people, added); data[scores] <- steps %*% basis
with_scores <- function(text, where = parent.frame()) as.formula(paste(text, "+ s1 + s2 + s3 + s4"), where)
cox <- coxph.control(1e-13, 1e-14, 100); logit <- glm.control(1e-14, 100); doses <- c(200, 400)

at_dose <- function(data, dose) {
  data[scores] <- as.list(dose * (data$w %*% as.matrix(data[scores])) / sum(data$w * rowSums(data[scores]) * ncol(steps)))
  data
}
risks <- function(text, data, time) {
  if (startsWith(text, "case")) {
    fit <- glm(with_scores(text), quasibinomial, data, w, control = logit)
    return(sapply(doses, function(dose) weighted.mean(predict(fit, at_dose(data, dose), "response"), data$w)))
  }
  fit <- coxph(with_scores(sub("cause == 1", "factor(cause)", text)), data, w, control = cox, id = seq_len(n), model = TRUE)
  sapply(doses, function(dose) {
    new <- at_dose(data, dose); new$years <- time
    if (!grepl("cause", text)) return(weighted.mean(1 - exp(-predict(fit, new, "expected")), data$w))
    curves <- survfit(fit, new, se.fit = FALSE)
    weighted.mean(curves$pstate[findInterval(time, curves$time), , 2], data$w)
  })
}
# survfit takes seconds with several causes, so their bootstrap joins one model for each.
quick_risks <- function(text, data, time) {
  if (!grepl("cause", text)) return(risks(text, data, time))
  fits <- lapply(1:2, function(cause) coxph(with_scores(sub("1", cause, text)), data, model = TRUE))
  sapply(doses, function(dose) {
    hazards <- lapply(fits, function(it) {
      curves <- survfit(it, at_dose(data, dose), se.fit = FALSE); curves$cumhaz[curves$time <= time, ]
    })
    all <- rbind(0, hazards[[1]] + hazards[[2]]); falls <- -diff(exp(-all))
    mean(colSums(falls * diff(rbind(0, hazards[[1]])) / diff(all), na.rm = TRUE))
  })
}
formulas <- c(
  "case ~ age + sex", "Surv(years, died) ~ age + sex", "Surv(years, died) ~ age + sex + strata(site)",
  "Surv(age, age + years, died) ~ sex", "Surv(exact, cause == 1) ~ age + sex"
)
of_risks <- list()
for (text in formulas) for (weighted in c(FALSE, TRUE)) {
  data$w <- if (weighted) data$weight / mean(data$weight) else 1
  one <- list(formula = text, weighted = weighted, risks = risks(text, data, 5))
  if (!weighted) {
    stopifnot(all.equal(quick_risks(text, data, 5), one$risks, tolerance = 1e-6))
    again <- t(replicate(1000, quick_risks(text, data[sample(n, replace = TRUE), ], 5)))
    one$bootstrap_errors <- apply(cbind(again, again[, 2] - again[, 1]), 2, sd)
  }
  of_risks[[length(of_risks) + 1]] <- one
}

of_concordance <- list()
for (text in c(formulas[1:4], "y ~ age + sex")) for (weighted in c(FALSE, TRUE)) {
  data$w <- if (weighted) data$weight / mean(data$weight) else 1
  fit <- function(formula) {
    if (startsWith(text, "Surv")) coxph(formula, data, w, control = cox)
    else glm(formula, if (startsWith(text, "case")) quasibinomial else gaussian, data, w, control = logit)
  }
  both <- concordance(fit(with_scores(text)), fit(as.formula(text))); rows <- rbind(diag(2), c(1, -1))
  of_concordance[[length(of_concordance) + 1]] <- list(
    formula = text, weighted = weighted, estimates = c(rows %*% coef(both)), errors = sqrt(diag(rows %*% vcov(both) %*% t(rows)))
  )
}

stratified <- svydesign(~unit, strata = ~stratum, weights = ~weight, nest = TRUE, data = data)
paired <- svydesign(~I(id %% 2), strata = ~stratum, weights = ~weight, nest = TRUE, data = data)
made <- list(
  bootstrap = as.svrepdesign(stratified, "subbootstrap", replicates = 20), brr = as.svrepdesign(paired, "BRR"),
  fay = as.svrepdesign(paired, "Fay", fay.rho = 0.5), jkn = as.svrepdesign(stratified, "JKn"),
  jackknife = as.svrepdesign(svydesign(~I(id %% 12), weights = ~weight, data = data), "JK1")
)
of_replicates <- lapply(names(made), function(kind) {
  factors <- unname(weights(made[[kind]], "replication")); replicates <- ncol(factors)
  given <- switch(kind, fay = list(type = "Fay", rho = 0.5), jkn = list(type = "JKn", rscales = made$jkn$rscales, scale = 1),
    jackknife = list(type = "JK1", scale = (replicates - 1) / replicates), brr = list(type = "BRR"), list(type = "bootstrap"))
  design <- do.call(svrepdesign, c(list(data = data, repweights = factors * data$weight, weights = ~weight), given))
  fits <- list(
    svyglm(with_scores("y ~ age + sex"), design), svyglm(with_scores(formulas[1]), design, family = quasibinomial, control = logit),
    svycoxph(with_scores("Surv(exact, died) ~ age + sex"), design, control = cox)
  )
  list(kind = kind, factors = t(factors), degrees_of_freedom = degf(design), errors = lapply(fits, function(it) unname(SE(it))))
})

gaps <- runif(n) < 0.3; incomplete <- data[c("income", "y", "died", "case", "age", scores)]; incomplete$income[gaps] <- NA
incomes <- sapply(complete(mice(incomplete, 5, printFlag = FALSE), "all"), function(it) it$income)
of_pooling <- lapply(c("y ~ income + age", "case ~ income + age", "Surv(years, died) ~ income + age"), function(text) {
  fits <- lapply(1:5, function(index) {
    design <- update(stratified, income = incomes[, index]); formula <- with_scores(text)
    if (startsWith(text, "Surv")) svycoxph(formula, design, control = cox)
    else svyglm(formula, design, family = if (startsWith(text, "case")) quasibinomial else gaussian, control = logit)
  })
  rows <- lapply(fits, function(it) data.frame(term = names(coef(it)), estimate = coef(it), std.error = SE(it)))
  pooled <- if (startsWith(text, "Surv")) pool.table(do.call(rbind, rows), dfcom = degf(stratified))
    else summary(pool(fits, dfcom = degf(stratified)), conf.int = TRUE)
  list(formula = text, term = pooled$term, estimate = pooled$estimate, error = pooled$std.error, upper = pooled$conf.high)
})

versions <- sapply(c("survival", "survey", "mice"), function(it) paste(it, packageVersion(it)))
write_json(list(
  made_with = paste(c(R.version.string, versions), collapse = ", "), subjects = as.list(added), risks = of_risks,
  concordance = of_concordance, replicates = of_replicates, gaps = which(gaps), incomes = t(incomes[gaps, ]), pooled = of_pooling
), "paper.json", digits = I(13), auto_unbox = TRUE)
