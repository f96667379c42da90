"""Algorithm 1 of Coleman, Peng and Mentch (2022). Begin with `steps.py`."""
