def primed(key: object) -> str:
    """The name of an unknown or a derivative. SymPy's ``F(z).diff(z)`` becomes ``F'``."""
    order = 0
    while not isinstance(key, type) and hasattr(key, "expr"):
        order, key = order + getattr(key, "derivative_count", 0), key.expr
    return str(getattr(key, "name", key)) + "'" * order
