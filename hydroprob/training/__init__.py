"""This package fits the stages of the forecast chain in order, with Lightning for gradient descent."""
