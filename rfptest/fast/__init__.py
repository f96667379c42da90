"""The trees of `_tree.pyx`, grown sooner and in batches. A reader may skip it."""
