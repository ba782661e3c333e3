"""Checkpoints, state files and pretrained weights on disk, and their migrations."""
