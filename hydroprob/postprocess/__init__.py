"""This package holds the post-processors, which turn raw flow forecasts into predictive distributions."""
