"""The blocks method. Begin with `steps.py`."""
