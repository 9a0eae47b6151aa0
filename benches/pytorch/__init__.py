"""Holds PyTorch's versions of the networks and of their training, to time beside acctl's."""
