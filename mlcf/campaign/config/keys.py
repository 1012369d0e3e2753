"""The campaign file's keys. `config/campaign.schema.json` is generated from these models."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    StringConstraints,
    model_validator,
)

FORMAT_VERSION = 1


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _number_if_one(value: Any) -> Any:
    if isinstance(value, list):
        return [_number_if_one(item) for item in value]
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


_NUMBER = BeforeValidator(_not_boolean)
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _NUMBER]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _NUMBER]
Finite = Annotated[float, Field(allow_inf_nan=False), _NUMBER]
Count = Annotated[int, Field(ge=1), _NUMBER]
Whole = Annotated[int, Field(ge=0), _NUMBER]
Design = Literal["iid", "sobol", "lhs"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


class Input(Section):
    """An uncertain input. Its other keys are the distribution's parameters."""

    model_config = ConfigDict(extra="allow")

    distribution: Annotated[str, StringConstraints(to_lower=True, strip_whitespace=True)]
    """normal, uniform, lognormal, multivariate_normal or a continuous one of scipy.stats."""

    @model_validator(mode="before")
    @classmethod
    def _unquoted(cls, keys: Any) -> Any:
        """A number in quotes is that number, as it is for every other key."""
        if not isinstance(keys, dict):
            return keys
        return {key: _number_if_one(value) for key, value in keys.items()}

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Posterior(Section):
    """A Stan posterior, in place of `inputs`."""

    stan: str
    """The model's file."""
    data: str | None = None
    """The model's data, as JSON."""
    backend: Literal["stanli", "cmdstan"] = "stanli"
    """Which Stan runs the model."""
    executable: str | None = None
    """For cmdstan: the model, already compiled."""
    chains: Count = 4
    """Chains in a block of draws. Further blocks are sampled as needed."""
    warmup: Count = 1000
    """Warm-up iterations of each chain."""
    draws: Count = 1000
    """Draws kept from each chain."""
    metric: Literal["dense", "diagonal"] = "dense"
    """The mass matrix of NUTS."""
    adapt_delta: Annotated[float, Field(gt=0, lt=1)] = 0.8
    """The acceptance rate that warm-up aims for."""
    inits: dict[str, Any] | None = None
    """Where chains start, on the parameters' own scale. Left out, at random."""
    timeout: Positive = 600
    """Processor seconds after which a chain is given up and started again."""
    retries: Whole = 2
    """Further starts for a chain that stalls or fails."""
    draw_cost: NonNegative = 0
    """The cost of a draw that is never run, in the unit of `costs`."""


class Simulator(Section):
    """Exactly one of `python`, `command` and `umbridge`, and how to run it."""

    python: str | None = None
    """`file.py:function` or `package.module:function`."""
    command: str | list[str] | None = None
    """A program and its arguments, with `{name}` for an input, a setting or the seed."""
    umbridge: str | None = None
    """The URL of a UM-Bridge server."""
    model: str = "forward"
    """For umbridge: the model's name."""
    vectorized: bool = False
    """For python: the function takes and gives arrays, one row a run."""
    templates: dict[str, str] = {}
    """For command: files to write in the run's folder, each from a template with `{name}`."""
    result_file: str | None = None
    """For command: the file in the run's folder that holds the result."""
    outputs: list[str] | None = None
    """The outputs to keep; or the names, in order, of outputs that come as a list."""
    seed: bool = False
    """Pass a `seed`, which is the same at every level of a point."""
    depends_on: list[str] = []
    """Further files, folders or patterns whose edits change the simulator."""
    version: str | None = None
    """Change this when the simulator changes in a way that no file shows."""
    timeout: Positive | None = None
    """Seconds after which a run is ended and fails."""
    retries: Whole = 1
    """Further attempts at a run that fails."""
    max_failed_share: Annotated[float, Field(ge=0, le=1)] = 0.1
    """The campaign stops when a larger share of its runs fails."""


class Resources(Section):
    """What one run at a level needs."""

    threads: Count = 1
    """Cores."""
    mem_mb: Count | None = None
    """Memory in megabytes."""
    minutes: Positive | None = None
    """The time of one run, from which a cluster job's time limit follows."""


class Estimator(Section):
    """How runs become an estimate."""

    method: Literal["auto", "mlcf", "mlcf-split", "mlmc", "mlbq"] = "auto"
    """The estimator."""
    kernel: Literal["squared_exponential", "preconditioned", "matern52"] = "squared_exponential"
    """The base kernel of mlcf and mlcf-split."""
    lengthscale: Literal["likelihood", "median"] | Positive = "likelihood"
    """How the length-scale is chosen, or its value."""
    stein_order: Literal[1, 2] = 1
    """The order of the Stein operator."""
    polynomial_order: Literal[0, 1, 2] = 0
    """The order of the polynomial part."""
    kernel_levels: list[Whole] | None = None
    """The terms that get a control functional; the others are averaged. Left out, all."""

    def options(self) -> dict[str, Any]:
        """The keywords of `mlcf.estimate` that differ from its defaults."""
        return self.model_dump(exclude_defaults=True)


class Plan(Section):
    """How the runs are chosen."""

    rule: Literal["adaptive", "mlcf", "mlmc"] | None = None
    """Rounds of chosen points, the paper's theorem or MLMC's rule. Left out, to suit the method."""
    design: Design = "iid"
    """The points of the rules mlcf and mlmc, for independent inputs."""
    pilot: Annotated[int, Field(ge=2)] | list[Annotated[int, Field(ge=2)]] = 10
    """Pilot points for each term, for the rules mlcf and mlmc."""
    smoothness: Positive = 1
    """The paper's τ, for the rule mlcf."""


class Method(Section):
    """One contender in a study."""

    label: str | None = None
    """Its name in figures."""
    estimator: Estimator = Estimator()
    """Its estimator."""
    sizes: Literal["adaptive", "mlcf", "mlmc"] | list[list[Count]] = "adaptive"
    """A planning rule, or for each budget the points of each term; one term is the finest level."""
    design: Design = "iid"
    """Its points, for independent inputs, unless they are chosen adaptively."""


class Reference(Section):
    """The answer that a study's errors are measured from: `value`, `python` or `points`."""

    value: Finite | dict[str, Finite] | None = None
    """The known mean, or one for each output."""
    python: str | None = None
    """A function that computes it, called with the finest level's settings."""
    points: Count | None = None
    """Estimate it from this many fresh points at the finest level."""


class Figure(Section):
    """The look of a study's figure."""

    title: str | None = None
    """Its title."""
    width: Positive = 7.0
    """Its width in inches."""
    height: Positive = 3.8
    """Its height in inches."""


class Study(Section):
    """Methods × budgets × replicates, against a reference."""

    budgets: list[Positive] | None = None
    """The budgets. Left out, a quarter, a half and all of `budget`."""
    replicates: Count = 20
    """Independent repeats."""
    methods: dict[str, Method] | None = None
    """The contenders by name. Left out, auto, mlcf-optimal and mlmc."""
    reference: Reference = Reference()
    """The true mean. Left out, it is estimated with eight times the largest budget."""
    figure: Figure = Figure()
    """The look of the figure."""


class Campaign(Section):
    """A campaign file. Paths in it are relative to its folder."""

    format_version: Literal[1] = 1
    """The version of this format."""
    inputs: dict[str, Input] | None = None
    """The uncertain inputs by name, independent of each other."""
    posterior: Posterior | None = None
    """A Stan posterior, in place of `inputs`."""
    simulator: Simulator | None = None
    """What to run."""
    levels: list[dict[str, Any]] = [{}]
    """The simulator's settings at each level, coarsest first."""
    level_names: list[str] | None = None
    """The levels' names in a table of runs, coarsest first."""
    costs: list[Positive] | None = None
    """The cost of one run at each level. Left out, seconds are measured."""
    cost_unit: str | None = None
    """The unit of `costs`, for labels."""
    units: dict[str, str] = {}
    """The unit of each output, for labels."""
    budget: Positive | None = None
    """The most to spend, in the unit of the costs."""
    tolerance: Positive | None = None
    """The wanted half-width of the 95% interval."""
    relative_tolerance: Positive | None = None
    """The wanted half-width, as a share of the mean's size."""
    seed: Whole = 0
    """Fixes every random choice."""
    estimator: Estimator = Estimator()
    """How runs become an estimate."""
    plan: Plan = Plan()
    """How the runs are chosen."""
    resources: list[Resources] | None = None
    """What one run needs at each level."""
    study: Study = Study()
    """For `mlcf study`."""

    _folder: Path = PrivateAttr(default_factory=Path)

    @property
    def folder(self) -> Path:
        """The folder that the campaign's paths are relative to."""
        return self._folder

    def located(self, folder: Path) -> Campaign:
        campaign = self.model_copy()
        campaign._folder = folder
        return campaign


if __name__ == "__main__":
    print(json.dumps(Campaign.model_json_schema(), indent=1, ensure_ascii=False))
