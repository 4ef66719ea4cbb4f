"""A stochastic convective trigger, trained on radar rainfall: Song, Wikle, Anderson and Lack (2007)."""

__all__: list[str] = []
