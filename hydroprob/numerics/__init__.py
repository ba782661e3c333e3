"""This package holds solvers and rank statistics on plain tensors, which several methods share."""
