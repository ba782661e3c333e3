"""Fitting the chain: the order of its stages, and Lightning for those that learn by gradient descent."""
