"""This package holds the sources of raw flow forecasts: HBV, an LSTM, an external model, or persistence."""
