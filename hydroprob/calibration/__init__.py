"""This package calibrates HBV's parameters, with all basins and candidates in one batch."""
