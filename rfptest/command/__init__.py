"""The `rfptest` command."""
