# Reads a table from each line, and prints the p-value of x. The first column picks the analysis.
suppressMessages({library(survival); library(lme4)})
wald <- function(fit) 2 * pnorm(-abs(coef(summary(fit))["x", 3]))
last <- function(fit) { table <- coef(summary(fit)); table["x", ncol(table)] }
analyses <- list(
  function(d) last(glm(y ~ x + z, binomial, d, weights = a)),
  function(d) last(glm(y ~ x + z + offset(log(a)), quasipoisson, d)),
  function(d) last(glm(cbind(y, a - y) ~ x + z, quasibinomial, d)),
  function(d) last(coxph(Surv(a, y, b) ~ x + z, d)),
  function(d) last(clogit(y ~ x + z + strata(a), d)),
  function(d) t.test(x ~ y, aggregate(d, list(d$a), mean))$p.value,
  function(d) wald(lmer(y ~ x + z + (1 | a) + (1 | b), d, control = lmerControl(calc.derivs = FALSE))),
  function(d) wald(lmer(y ~ x + z + (x | a), d, control = lmerControl(calc.derivs = FALSE))),
  function(d) last(glm(y ~ x + z, binomial, d)),
  function(d) last(glm(y ~ x + z, quasipoisson, d))
)
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  numbers <- scan(text = line, quiet = TRUE)
  d <- setNames(data.frame(matrix(numbers[-1], numbers[1])), c("which", "y", "x", "z", "a", "b"))
  cat(suppressMessages(suppressWarnings(analyses[[d$which[1]]](d))), "\n")
  flush(stdout())
}
