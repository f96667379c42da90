"""Reads tables from files, as people save them. Only the command uses it."""
