"""Helpers without physics that the bundled plugins share. Internal: nothing in this package is public."""

__all__: list[str] = []
