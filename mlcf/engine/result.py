"""What `mlcf.run` gives back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from mlcf.campaign.statistics import with_overview
from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.curves.band import Curve
from mlcf.engine.posterior import Parameters
from mlcf.results import notebook, summary
from mlcf.statistics.predictive import FULL, Effort, Predictive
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
    curves : dict
        The campaign's curves, which are not among `outputs`. ``result["name"]`` gives one too.
    runs, failed : list of int
        The runs at each level, and how many of them failed.
    cost : float
        What the runs cost, in the unit of `costs`, or in seconds.
    stop : str
        Why the campaign ended: "budget", "tolerance" or "unreachable".

    Examples
    --------
    >>> import mlcf, scipy.stats
    >>> result = mlcf.run(lambda x: x**2, inputs={"x": scipy.stats.norm()}, costs=[1], budget=10)
    >>> result.outputs, result.runs, result.stop
    (['value'], [10], 'budget')
    """

    outputs: list[str]
    runs: list[int]
    failed: list[int]
    cost: float
    stop: str
    _dataset: xr.Dataset
    _parameters: Parameters | None
    # With curves: the result for all outputs of the dataset, which has a point of each.
    _with_probes: Result | None = None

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
        if not result.curves:
            return whole[0] if len(whole.outputs) == 1 else whole
        convert = parameters.unconstrained if parameters else None
        curves = {name: replace(it, _convert=convert) for name, it in result.curves.items()}
        count = len(told["outputs"])
        singles = whole._selected(list(range(count)), flat=count == 1)
        whole = replace(singles, curves=curves, _dataset=dataset, _with_probes=result)
        lone = whole._lone_curve
        return replace(whole, mean=lone.mean, std_error=lone.std_error) if lone else whole

    def __getitem__(self, output: str | int) -> Any:
        """The result for one output, or a curve."""
        if isinstance(output, str) and output in self.curves:
            return self.curves[output]
        return super().__getitem__(output)

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """Lower and upper end of the mean's interval."""
        lone = self._lone_curve
        return lone.interval(confidence) if lone else super().interval(confidence)

    def predictive(
        self, outputs: Sequence[int] | None = None, effort: Effort = FULL
    ) -> tuple[Predictive, list[int]]:
        if not self.outputs:
            raise InputError(
                "A statistic is of a single number, and this campaign has only curves. Have the"
                " simulator give one too, such as a curve's peak."
            )
        return super().predictive(outputs, effort)

    @property
    def _lone_curve(self) -> Curve | None:
        """A curve that is the only output stands for the result."""
        alone = not self.outputs and len(self.curves) == 1
        return next(iter(self.curves.values())) if alone else None

    def predict(self, points: ArrayLike, scores: ArrayLike | None = None) -> Floats:
        """As `Result.predict`. A posterior's parameters are on their own scale, as the simulator
        gets them, and its Stan model gives the scores."""
        if self._lone_curve:
            return self._lone_curve.predict(points)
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
        return with_overview(self._dataset, self._with_probes or self)

    def _names(self) -> list[str]:
        return self.outputs

    def _selected(self, columns: list[int], *, flat: bool) -> Self:
        return replace(
            super()._selected(columns, flat=flat),
            outputs=[self.outputs[column] for column in columns],
            curves={},
            _dataset=self._dataset.isel(output=columns).drop_dims(
                ["curve", "place"], errors="ignore"
            ),
            _with_probes=None,
        )

    def __repr__(self) -> str:
        return summary.as_text(self._whole_dataset)

    def _repr_html_(self) -> str:
        return notebook.as_html(self._whole_dataset)
