"""Physics that the bundled models share. Internal: nothing importable from this package is public."""

__all__: list[str] = []
