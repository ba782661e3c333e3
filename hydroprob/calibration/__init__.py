"""Searching HBV's parameters, for all basins and candidates in one batch."""
