"""SciPy's newer random variables, such as `stats.Normal`, as its frozen distributions."""

from __future__ import annotations

from typing import Any

from scipy import stats


class _Variable(stats.rv_continuous):
    def __init__(self, variable: Any, **keywords: Any) -> None:
        self._variable = variable
        super().__init__(**keywords)

    def _updated_ctor_param(self) -> dict[str, Any]:
        """Freezing makes a new object from these."""
        return super()._updated_ctor_param() | {"variable": self._variable}

    def _stats(self) -> tuple[Any, ...]:
        return self._variable.mean(), self._variable.variance(), None, None

    def _pdf(self, x: Any) -> Any:
        return self._variable.pdf(x)

    def _logpdf(self, x: Any) -> Any:
        return self._variable.logpdf(x)

    def _cdf(self, x: Any) -> Any:
        return self._variable.cdf(x)

    def _sf(self, x: Any) -> Any:
        return self._variable.ccdf(x)

    def _ppf(self, q: Any) -> Any:
        return self._variable.icdf(q)

    def _isf(self, q: Any) -> Any:
        return self._variable.iccdf(q)


def as_frozen(given: Any) -> Any:
    """A distribution in any of SciPy's forms as a frozen one. Anything else is left as it is."""
    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        return given if given.shapes else given()
    if isinstance(given, stats.Normal):
        return stats.norm(given.mean(), given.standard_deviation())
    if isinstance(given, stats.Uniform):
        return stats.uniform(given.a, given.b - given.a)
    if type(given) is getattr(stats, "Binomial", None):
        return stats.binom(given.n, given.p)
    kinds = {it.__name__ for it in type(given).__mro__}
    # SciPy does not export the base classes.
    if kinds & {"ContinuousDistribution", "TransformedDistribution", "Mixture"}:
        low, high = given.support()
        if not getattr(low, "ndim", 0):
            return _Variable(given, a=float(low), b=float(high), name="variable")()
    return given
