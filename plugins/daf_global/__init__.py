"""A global spectral atmosphere with convection to estimate, after Ruiz, Pulido and Miyoshi (2013)."""

__all__: list[str] = []
