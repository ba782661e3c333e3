"""What a daily run leaves in its folder: the bulletin, tables, messages, and the state and history for the next."""
