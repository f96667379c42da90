"""A class for each kind of response. Nothing else asks which kind is in use."""
