# Reads a table a line: its number of rows, then its columns, the response last.
# Writes the p-value of a tensor interaction of the first two, beside a smooth of every column.
suppressMessages(library(mgcv))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  numbers <- scan(text = line, quiet = TRUE)
  table <- as.data.frame(matrix(numbers[-1], numbers[1]))
  terms <- c(sprintf("s(%s, bs = 'cr')", head(names(table), -1)), "ti(V1, V2)")
  fit <- suppressWarnings(bam(reformulate(terms, tail(names(table), 1)), data = table))
  cat(tail(summary(fit)$s.pv, 1), "\n")
  flush(stdout())
}
