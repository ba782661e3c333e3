"""This package writes a forecast run's folder: the bulletin, tables, messages, and the state and history."""
