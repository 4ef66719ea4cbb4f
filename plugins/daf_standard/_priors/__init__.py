"""Distributions for parameters and initial fields."""
