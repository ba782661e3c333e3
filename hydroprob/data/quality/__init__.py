"""Quality control: gaps, flagged values, and signs that a record was misread."""
