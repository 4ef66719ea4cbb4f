"""A compressible nonhydrostatic model over flat ground. `core.Core` is the way in."""
