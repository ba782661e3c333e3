"""The forecast chain proper: its model, issuing, output, checkpoint and state."""
