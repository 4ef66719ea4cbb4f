"""Cycles an experiment: forecast, observe, analyse, store."""
