"""A stand-in for your simulator."""


def deflection(load: float, length: float, stiffness: float, cells: int) -> float:
    """The tip deflection of a cantilever with a load at its end, by the midpoint rule."""
    width = length / cells
    arms = [length - (cell + 0.5) * width for cell in range(cells)]
    return sum(load * arm**2 / stiffness * width for arm in arms)
