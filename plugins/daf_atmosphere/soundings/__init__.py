"""Vertical profiles of the atmosphere, built in or read from files."""
