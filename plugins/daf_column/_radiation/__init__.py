"""Fluxes at the top of the atmosphere, after the Goddard schemes of Chou and Suarez."""
