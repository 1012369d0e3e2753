"""Arrays of whole numbers that, like Python's own, give no wrong answer when they grow large."""

from __future__ import annotations

from typing import Any

import numpy as np

_GROWING = (np.multiply, np.square, np.power, np.matmul)
_LARGEST = 2.0**62


class WholeNumbers(np.ndarray):
    """Still an index, but a product that would overflow, or a negative power, comes as floats."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keys: Any) -> Any:
        plain, out = [_plain(it) for it in operands], keys.pop("out", None)
        may_grow = ufunc in _GROWING and method != "at" and keys.get("dtype") is None
        if may_grow and all(np.asarray(it).dtype.kind in "iubO" for it in plain):
            floats = [np.asarray(plain[0], dtype=float), *plain[1:]]
            rough = getattr(ufunc, method)(*floats, **keys)
            negative_power = ufunc is np.power and np.any(np.less(plain[-1], 0))
            if negative_power or np.any(np.abs(rough) > _LARGEST):
                if not out or out[0].dtype.kind in "iu":
                    return rough
                plain = floats
        if out:
            keys["out"] = tuple(map(_plain, out))
        return guarded(getattr(ufunc, method)(*plain, **keys))

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def guarded(value: Any) -> Any:
    whole = isinstance(value, np.ndarray) and value.dtype == np.int64
    return value.view(WholeNumbers) if whole else value


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, WholeNumbers) else value
