"""The cloud column of Posselt and Bishop (2012): a squall line passing, with ten uncertain parameters."""

__all__: list[str] = []
