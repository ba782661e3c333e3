"""This package turns a record into labelled forecasts, for one forecast run or a hindcast, with state and notes."""
