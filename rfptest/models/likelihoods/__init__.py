"""Each regression's likelihood, and the one solver that the families and the estimates share."""
