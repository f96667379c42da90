"""The usual regression on all the features, for estimates in the data's own units."""
