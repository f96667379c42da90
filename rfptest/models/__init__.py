"""The regressions behind the tests and the estimates."""
