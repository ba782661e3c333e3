"""From a record to labelled forecasts: one forecast run or a hindcast, with the state and the notes."""
