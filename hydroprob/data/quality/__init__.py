"""This package does quality control: it fills gaps, flags values, and looks for signs that a record was misread."""
