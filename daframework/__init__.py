"""Estimate the state and parameters of a simulation from observations."""

from daframework._kernel import kernel

__all__ = ["kernel"]
