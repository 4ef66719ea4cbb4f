"""Moisture variability within grid columns, inferred from cloud pixels: Norris and da Silva (2016)."""

__all__: list[str] = []
