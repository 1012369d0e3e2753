"""The top-level keys of a campaign file."""
# ruff: noqa: RUF012  (pydantic copies mutable defaults)

from __future__ import annotations

from pathlib import Path
from typing import Any, Literal

from pydantic import (
    PrivateAttr,
)

from mlcf.config.keys.curves import Curve
from mlcf.config.keys.estimator import Estimator, Plan
from mlcf.config.keys.inputs import Correlation, Input, Posterior
from mlcf.config.keys.section import (
    Limit,
    Positive,
    Section,
    Whole,
)
from mlcf.config.keys.simulator import Resources, Simulator
from mlcf.config.keys.statistics import Statistic
from mlcf.config.keys.study import Study
from mlcf.statistics.requests import Request

FORMAT_VERSION = 1


class Campaign(Section):
    """A campaign file. Paths in it are relative to its folder."""

    format_version: Literal[1] = 1
    """The version of this format."""
    inputs: dict[str, Input] | None = None
    """The uncertain inputs by name, each a constant or a `distribution` with its keys. They are
    independent unless `correlations` says otherwise."""
    correlations: list[Correlation] = []
    """Correlations between inputs, which a Gaussian copula joins."""
    population: str | dict[str, list[Any]] | None = None
    """In place of `inputs`: a table of equally likely sets of inputs, or its columns by name."""
    posterior: Posterior | None = None
    """A Stan posterior, in place of `inputs`."""
    simulator: Simulator | None = None
    """The function, program or server to run."""
    levels: list[dict[str, Any]] = [{}]
    """The simulator's settings at each level, coarsest first. Left out, there is one level."""
    limit: dict[str, Limit] | None = None
    """The settings at which the simulator would be exact, such as `{cells: .inf}` or `{step: 0}`.
    The mean is then the exact model's, and its interval includes the discretisation error."""
    level_names: list[str] | None = None
    """The levels' names in reports and in a table of runs, coarsest first. Left out, they are
    numbered from 0."""
    costs: list[Positive] | None = None
    """The cost of one run at each level, in any unit. Left out, seconds are measured."""
    cost_unit: str | None = None
    """The unit of `costs`, for labels."""
    units: dict[str, str] = {}
    """The unit of each output by name, for labels."""
    budget: Positive | None = None
    """The most to spend, in the unit of the costs. The pilot and failed runs count, and a pair
    costs both its runs. Retries are not charged against stated costs."""
    tolerance: Positive | None = None
    """The wanted half-width of every output's 95% interval."""
    relative_tolerance: Positive | None = None
    """The wanted half-width, as a share of the mean's size. With both tolerances, the looser
    counts."""
    statistics: dict[str, Statistic] = {}
    """Statistics other than the mean, by name. One with a tolerance steers the plan."""
    curves: dict[str, Curve] = {}
    """The outputs that are lists over time or space, by name. Each is one output, with a band."""
    seed: Whole = 0
    """The seed of every random choice."""
    estimator: Estimator = Estimator()
    """How runs become an estimate."""
    plan: Plan = Plan()
    """How the runs are chosen."""
    resources: list[Resources] | None = None
    """What one run needs on a cluster, with an entry for each level."""
    study: Study = Study()
    """The methods and budgets that `mlcf study` compares."""

    _folder: Path = PrivateAttr(default_factory=Path)

    @property
    def folder(self) -> Path:
        """The folder that the campaign's paths are relative to."""
        return self._folder

    @property
    def requests(self) -> list[Request]:
        return [statistic.request(name) for name, statistic in self.statistics.items()]

    @property
    def steering(self) -> list[Request]:
        """The statistics that have a tolerance."""
        return [request for request in self.requests if request.steers]

    @property
    def lists(self) -> list[str]:
        """The outputs that are curves or their grids, each grid before its curve."""
        names = (it for name, curve in self.curves.items() for it in (curve.over, name))
        return list(dict.fromkeys(filter(None, names)))

    def without_function(self) -> Campaign:
        """A copy that can be pickled, even if the simulator is a lambda."""
        if self.simulator is None:
            return self
        simulator = self.simulator.model_copy()
        simulator._function = None
        return self.model_copy(update={"simulator": simulator})

    def located(self, folder: Path) -> Campaign:
        campaign = self.model_copy()
        campaign._folder = folder
        return campaign
