"""Post-processors: fitted on past cases, they turn raw flow forecasts into predictive distributions."""
