"""Tong and Xue (2008): a supercell, a Doppler radar, and five microphysical parameters."""

__all__: list[str] = []
