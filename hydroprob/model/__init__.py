"""The model on tensors: the chain, its stages, and the scenarios that stand for doubts about its inputs."""
