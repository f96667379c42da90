"""Results, and their summaries, plots and files."""
