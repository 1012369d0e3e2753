import math


def value(x, y, cells):
    return math.exp(x / 2) * (1 + y) * (1 + (1 + x * y) / cells**2)
