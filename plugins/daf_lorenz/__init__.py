"""Lorenz's small chaotic models, on which methods are tried."""

__all__: list[str] = []
