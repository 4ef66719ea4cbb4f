"""A model that runs the user's own program, in any language."""

__all__: list[str] = []
