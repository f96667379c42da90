"""The tests themselves: a folder for each, behind the interface in `base.py`."""
