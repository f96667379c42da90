# Prints the slopes of one of R's regressions. Arguments: a CSV file, and the call to make on `d`.
suppressMessages({library(survival); library(nnet)})
words <- commandArgs(trailingOnly = TRUE)
d <- read.csv(words[1], stringsAsFactors = TRUE)
invisible(capture.output(fit <- eval(parse(text = words[2]))))
slopes <- t(coef(fit))
slopes <- if (is.matrix(coef(fit))) slopes[-1, ] else slopes[colnames(slopes) != "(Intercept)"]
cat(format(t(slopes), digits = 12))
