"""Priors, likelihoods, the point operator and readers of observation files."""

__all__: list[str] = []
