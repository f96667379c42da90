"""The paper's test with forests swapped in place of trees. Begin with `steps.py`."""
