"""The scores method. Begin with `steps.py`."""
