"""This package stores checkpoints, state files and pretrained weights, and migrates their older formats."""
