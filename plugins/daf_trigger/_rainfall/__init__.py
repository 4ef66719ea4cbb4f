"""Gridded radar rainfall and reflectivity: file formats, regridding and accumulation."""
