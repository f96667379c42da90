"""What replaces a tested column: one class for each way."""
