"""What `mlcf.run` gives back."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

from numpy.typing import ArrayLike

from mlcf.campaign.statistics import with_overview
from mlcf.core.runs import Floats
from mlcf.engine.posterior import Parameters
from mlcf.estimators.display import html_paragraph, html_table
from mlcf.results import summary
from mlcf.statistics.result import Result

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RunResult(Result):
    """A `Result`, with what its campaign took.

    Attributes
    ----------
    outputs : list of str
        The outputs' names, in the order of `mean`. ``result["name"]`` gives one of them.
    runs, failed : list of int
        The runs at each level, and how many of them failed.
    cost : float
        What the runs cost, in the unit of `costs`, or in seconds.
    stop : str
        Why the campaign ended: "budget", "tolerance" or "unreachable".
    """

    outputs: list[str]
    runs: list[int]
    failed: list[int]
    cost: float
    stop: str
    _dataset: xr.Dataset
    _parameters: Parameters | None

    @classmethod
    def of(cls, result: Result, dataset: xr.Dataset, parameters: Parameters | None) -> RunResult:
        """From the fit, and the dataset that the command would have written for it."""
        told = summary.as_json(dataset)
        own = {field.name: getattr(result, field.name) for field in fields(result)}
        own |= {key: told[key] for key in ("runs", "failed", "cost", "stop", "warnings")}
        whole = cls(
            **own,
            outputs=dataset["output"].values.tolist(),
            _dataset=dataset,
            _parameters=parameters,
        )
        return whole[0] if len(whole.outputs) == 1 else whole

    def predict(self, points: ArrayLike, scores: ArrayLike | None = None) -> Floats:
        """As `Result.predict`. A posterior's parameters are on their own scale, as the simulator
        gets them, and its Stan model gives the scores."""
        if self._parameters is not None:
            points, scores = self._parameters.unconstrained(points)
        return super().predict(points, scores)

    def to_xarray(self) -> xr.Dataset:
        """The dataset that ``mlcf run`` writes to its result file.

        Examples
        --------
        >>> import mlcf, scipy.stats
        >>> result = mlcf.run(lambda x: x**2, inputs={"x": scipy.stats.norm()}, tolerance=0.01)
        >>> result.to_xarray()["estimate"].dims
        ('output',)
        """
        return self._whole_dataset.copy(deep=True)

    @cached_property
    def _whole_dataset(self) -> xr.Dataset:
        """With the overview, which is computed only if someone looks at it."""
        return with_overview(self._dataset, self)

    def _names(self) -> list[str]:
        return self.outputs

    def _selected(self, columns: list[int], *, flat: bool) -> Self:
        return replace(
            super()._selected(columns, flat=flat),
            outputs=[self.outputs[column] for column in columns],
            _dataset=self._dataset.isel(output=columns),
        )

    def __repr__(self) -> str:
        return summary.as_text(self._whole_dataset)

    def _repr_html_(self) -> str:
        tables, sentences = summary.sections(self._whole_dataset)
        return "".join([*map(html_table, tables), *map(html_paragraph, filter(None, sentences))])
