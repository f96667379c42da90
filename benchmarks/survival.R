# Reads a table a line: its number of rows, then its columns, with the time and the event last.
# Writes the p-value of each feature's line in a Cox model.
suppressMessages(library(survival))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  numbers <- scan(text = line, quiet = TRUE)
  table <- matrix(numbers[-1], numbers[1])
  last <- ncol(table)
  fit <- coxph(Surv(table[, last - 1], table[, last]) ~ table[, 1:(last - 2)])
  cat(summary(fit)$coefficients[, 5], "\n")
  flush(stdout())
}
