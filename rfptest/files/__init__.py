"""Reads tables from files, as people save them. Messages name the options of `read_table`."""
