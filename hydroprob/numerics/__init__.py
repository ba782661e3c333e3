"""Solvers and rank statistics on plain tensors, which several methods share."""
