# The standard analysis of each study in a folder. Beside each NAME.csv it writes NAME.out: every
# feature's slope, 95% interval and p-value. Rows with a missing value are left out, as R does.
suppressMessages({library(survival); library(sandwich); library(MASS); library(nnet)})
MOST_INTERCEPTS <- 60

fit_of <- function(d, family, design, features) {
  formula <- function(left, ...) reformulate(c(features, ...), left, env = environment())
  intercepts <- if (!is.null(d$strata)) "factor(strata)"
  is_conditional <- family %in% c("numbers", "two classes", "censored")
  if (design == "matched" && !is_conditional) {
    stopifnot(family == "rates", length(unique(d$strata)) <= MOST_INTERCEPTS)
  }
  if (family == "classes" && design %in% c("clusters", "crossed", "weights")) {
    family <- "two classes"  # sandwich cannot read multinom, so compare the two classes alone.
  }
  if (family == "numbers" && design == "matched") {
    for (name in c("y", features)) d[[name]] <- d[[name]] - ave(d[[name]], d$strata)
    intercepts <- "0"
  }
  switch(family,
    "numbers" = lm(formula("y", intercepts), d, weights = w),
    "two classes" = if (design == "matched") clogit(formula("y", "strata(strata)"), d) else
      glm(formula("y", intercepts), binomial, d, weights = w),
    "classes" = multinom(formula("factor(y)", intercepts), d, weights = w, trace = FALSE, Hess = TRUE),
    "ordered" = polr(formula("factor(y)", intercepts), d, weights = w, Hess = TRUE),
    "rates" = glm(formula("y", intercepts, "offset(log(exposure))"), quasipoisson, d, weights = w),
    "proportions" = glm(formula("cbind(y, trials - y)", intercepts), quasibinomial, d, weights = w),
    "censored" = coxph(
      formula(if (is.null(d$entry)) "Surv(y, event)" else "Surv(entry, y, event)",
              if (!is.null(d$strata)) "strata(strata)"),
      d, weights = w, robust = design == "weights", id = seq_along(y), x = TRUE, timefix = FALSE)
  )
}

standard <- function(d) {
  family <- d$family[1]
  design <- d$design[1]
  features <- grep("^([xabc]|null.)$", names(d), value = TRUE)
  d <- na.omit(d)
  if (design == "frequency") d <- d[rep(seq_len(nrow(d)), d$frequency), ]
  if (family == "classes" && design %in% c("clusters", "crossed", "weights")) d <- d[d$y < 2, ]
  d$w <- if (design == "weights") d$sample_weight / mean(d$sample_weight) else 1
  fit <- fit_of(d, family, design, features)
  slopes <- if (inherits(fit, "multinom")) coef(fit)["1", features] else coef(fit)[features]
  degrees <- if (family %in% c("numbers", "rates", "proportions")) fit$df.residual else Inf
  covariance <- vcov(fit)
  if (design %in% c("clusters", "crossed")) {
    clusters <- d[intersect(c("i", "j"), names(d))]
    covariance <- vcovCL(fit, cluster = clusters)
    degrees <- min(lengths(lapply(clusters, unique))) - 1
  } else if (design == "weights" && family != "censored") {
    covariance <- sandwich(fit, adjust = TRUE)
  } else if (design == "matched" && family == "numbers") {
    degrees <- degrees - length(unique(d$strata))
    covariance <- covariance * fit$df.residual / degrees
  }
  errors <- sqrt(diag(covariance)[if (inherits(fit, "multinom")) paste0("1:", features) else features])
  reach <- qt(0.975, degrees) * errors
  data.frame(feature = features, slope = slopes, low = slopes - reach, high = slopes + reach,
             pvalue = 2 * pt(-abs(slopes / errors), degrees))
}

for (path in list.files(commandArgs(trailingOnly = TRUE), "csv$", full.names = TRUE)) {
  found <- try(suppressWarnings(standard(read.csv(path))), silent = TRUE)
  if (is.data.frame(found)) write.csv(found, sub("csv$", "out", path), row.names = FALSE)
}
