"""A run on disk: a zarr store with atomic commits."""
