"""Methods that minimise a cost: the simplex search, 3D-Var and 4D-Var."""

__all__: list[str] = []
