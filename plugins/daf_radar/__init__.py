"""Doppler weather radars: an observation operator, and a reader of their files."""

__all__: list[str] = []
