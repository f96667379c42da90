"""The engine's inner loops in C, for each instruction set. A reader may skip them."""
