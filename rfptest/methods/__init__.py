"""The tests themselves, each a short sequence of named steps."""
