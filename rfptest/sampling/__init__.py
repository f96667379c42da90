"""Split and mute: which rows go where, and what replaces a tested column."""
