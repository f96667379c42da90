# Reads a table a line: its number of rows, then its columns, the response last.
# Writes the p-value of each column's cubic smooth, of basis size up to 5, or of its line.
suppressMessages(library(mgcv))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  numbers <- scan(text = line, quiet = TRUE)
  table <- as.data.frame(matrix(numbers[-1], numbers[1]))
  columns <- head(names(table), -1)
  table[columns] <- scale(table[columns])
  # The model must have fewer coefficients than there are rows.
  most <- min(5, 1 + (nrow(table) - 5) %/% length(columns))
  sizes <- pmin(most, sapply(table[columns], function(x) length(unique(x))))
  terms <- ifelse(sizes >= 3, sprintf("s(%s, bs = 'cr', k = %d)", columns, sizes), columns)
  fit <- summary(suppressWarnings(bam(reformulate(terms, tail(names(table), 1)), data = table)))
  found <- c(fit$p.pv, setNames(fit$s.pv, gsub("^s\\(|\\)$", "", rownames(fit$s.table))))
  cat(found[columns], "\n")
  flush(stdout())
}
