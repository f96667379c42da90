"""The steps of `analyze`: groups of columns, findings among them, effects and shapes."""
