"""This package holds the model on tensors: the chain, its stages, and the scenarios for uncertain inputs."""
