"""What a radar measures."""

UNITS = {"reflectivity": "dBZ", "radial_velocity": "m/s"}
