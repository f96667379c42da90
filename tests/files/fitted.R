# Writes fitted.RData: a made-up table with POSIXlt columns, beside a model of it.
d <- data.frame(y = c(0, 1, 1, 0), x = c(1, 2, 3, 5))
d$seen <- strptime(c("2020-01-31 08:30", NA, "2020-07-01 12:00", "1960-03-01 00:00"), "%Y-%m-%d %H:%M", "UTC")
d$local <- strptime(format(d$seen), "%Y-%m-%d %H:%M:%S", "America/New_York")
model <- glm(y ~ x, binomial, d[1:2])
save(d, model, file = "fitted.RData", compress = "xz")
