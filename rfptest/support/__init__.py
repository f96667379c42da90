"""What every other folder leans on: checks, limits, threads, memory and random streams."""
