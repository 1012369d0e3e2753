"""The campaign file's keys, as models. Their docstrings make the schema and docs/config.md."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PrivateAttr,
    StringConstraints,
    create_model,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from mlcf.designs.statement import Criterion, criteria
from mlcf.inputs.statement.reading import is_constant
from mlcf.statistics.requests import KINDS, Kind, Request
from mlcf.surrogates.options import OPTIONS, Option, Options


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


_NUMBER = BeforeValidator(_not_boolean)
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _NUMBER]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _NUMBER]
Finite = Annotated[float, Field(allow_inf_nan=False), _NUMBER]
# JSON has no infinity, so it is stored as the text "inf".
Limit = Annotated[float, _NUMBER, PlainSerializer(lambda it: it if math.isfinite(it) else str(it))]
Count = Annotated[int, Field(ge=1), _NUMBER]
Whole = Annotated[int, Field(ge=0), _NUMBER]
Design = Literal["iid", "sobol", "lhs"]


def bounded(**bounds: Any) -> Any:
    """The type of a finite number within pydantic's bounds, such as `gt=0`."""
    return Annotated[float, Field(allow_inf_nan=False, **bounds), _NUMBER]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


_AS_TYPED = ("value", "values")


def _number_if_one(value: Any) -> Any:
    if isinstance(value, list):
        return [_number_if_one(item) for item in value]
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class Input(Section):
    """An input. Its other keys are the distribution's parameters. A bare value is a constant."""

    model_config = ConfigDict(extra="allow")

    distribution: Annotated[str, StringConstraints(to_lower=True, strip_whitespace=True)]
    """normal, uniform, lognormal, gumbel, weibull, gamma, exponential, triangular, loguniform,
    integer, choice, constant, multivariate_normal, or a distribution of scipy.stats."""

    _frozen: Any = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _unquoted(cls, keys: Any) -> Any:
        """A number in quotes is that number, as it is for every other key, but not among words."""
        if isinstance(keys, Input):
            return keys
        if not isinstance(keys, dict):
            if not is_constant(value := keys if is_constant(keys) else _number_if_one(keys)):
                raise ValueError(
                    "should be a number, a word, or keys such as {distribution: uniform, low: 0, "
                    "high: 1}. For another constant, write {distribution: constant, value: …}"
                )
            return {"distribution": "constant", "value": value}
        return {key: it if key in _AS_TYPED else _number_if_one(it) for key, it in keys.items()}

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {"anyOf": [handler(schema), {"type": ["number", "string", "boolean"]}]}

    @classmethod
    def holding(cls, frozen: Any) -> Input:
        """A distribution of the user's own, which no file could state. Its quantiles name it."""
        levels = [1e-9, 1e-6, 1e-3, *(j / 67 for j in range(1, 67)), 1 - 1e-3, 1 - 1e-6]
        quantiles = [float(it) for it in frozen.ppf(levels)]
        held = cls.model_validate({"distribution": "custom", "quantiles": quantiles})
        held._frozen = frozen
        return held

    @property
    def stated(self) -> Any:
        """Its keys, or the distribution that it holds."""
        return self._frozen or {"distribution": self.distribution, **(self.model_extra or {})}


class Correlation(Section):
    """The correlation of two inputs, by exactly one of `pearson` and `spearman`."""

    between: list[str]
    """The two inputs. More names correlate every pair of them. A vector's name stands for each of
    its elements, and `k[1]` for the first."""
    pearson: Finite | None = None
    """The ordinary correlation of the inputs themselves, between -1 and 1."""
    spearman: Finite | None = None
    """The correlation of their ranks."""


class Posterior(Section):
    """A posterior, in place of `inputs`: a Stan model, or a file of another sampler's draws."""

    stan: str | None = None
    """The Stan model's file."""
    data: str | None = None
    """The file of the model's data, as JSON."""
    backend: Literal["stanli", "cmdstan"] = "stanli"
    """Which Stan runs the model."""
    executable: str | None = None
    """For `cmdstan`: the model, already compiled."""
    chains: Count = 4
    """The chains in a block of draws. Further blocks are sampled when more draws are needed."""
    warmup: Count = 1000
    """The warm-up iterations of each chain."""
    draws: Count | str = Field(1000, union_mode="left_to_right")
    """The draws that are kept from each chain. Or, in place of all other keys, a table of draws
    in the order in which they were sampled, with a column `chain` if there are several."""
    metric: Literal["dense", "diagonal"] = "dense"
    """The mass matrix of NUTS. Choose `diagonal` for many parameters."""
    adapt_delta: Annotated[float, Field(gt=0, lt=1)] = 0.8
    """The acceptance rate that warm-up aims for. Raise it against divergences."""
    inits: dict[str, Any] | None = None
    """A starting value for each parameter, on its own scale. Left out, chains start at random."""
    timeout: Positive = 600
    """The processor seconds after which a chain is given up and started again."""
    retries: Whole = 2
    """Further starts, with other seeds, for a chain that stalls or fails."""
    draw_cost: NonNegative = 0
    """The cost of a draw that is never run, in the unit of `costs`."""


class Simulator(Section):
    """Exactly one of `python`, `command` and `umbridge`, and how to run it."""

    python: str | None = None
    """A function, as `file.py:function` or `package.module:function`."""
    command: str | list[str] | None = None
    """A program and its arguments, as text or a list, with `{name}` for an input, a setting or the
    seed."""
    umbridge: str | None = None
    """The URL of a UM-Bridge server."""
    model: str = "forward"
    """For `umbridge`: the model's name."""
    vectorized: bool = False
    """For `python`: whether the function takes and gives arrays, with a row for each run."""
    templates: dict[str, str] = {}
    """For `command`: the files to write in the run's folder, each with its template, as in
    `{input.txt: deck.in}`."""
    result_file: str | None = None
    """For `command`: the file in the run's folder that holds the result. Left out, the result is
    read from what the program prints."""
    outputs: list[str] | None = None
    """The outputs to keep; or the names, in order, of outputs that come as a list. In what a
    program prints, each is also found as `name = 1.5` or under a table's header. Left out, all
    are kept."""
    patterns: dict[str, str] = {}
    """For `command`: a regular expression for each output, with one group around the number. Its
    last match counts."""
    fails_if: str | list[str] = []
    """A regular expression, or a list of them. A run that prints a match has failed, whatever its
    exit status."""
    spellings: SkipJsonSchema[dict[str, dict[str, Any]]] = {}
    """Filled in by mlcf: how the file spells the numbers of `levels`, as with 1e-3 for 0.001."""
    seed: bool = False
    """Whether to pass a `seed`, which is the same at every level of a point."""
    depends_on: list[str] = []
    """Further files, folders or patterns whose edits change the simulator."""
    version: str | None = None
    """Any text. Change it when the simulator changes in a way that no file shows."""
    timeout: Positive | None = None
    """The seconds after which a run is ended and counts as failed."""
    retries: Whole = 1
    """Further attempts at a run that fails."""
    max_failed_share: Annotated[float, Field(ge=0, le=1)] = 0.1
    """The campaign stops when a larger share of its runs fails."""

    _function: Callable[..., Any] | None = PrivateAttr(default=None)

    @property
    def function(self) -> Callable[..., Any] | None:
        """The function itself, where `mlcf.run` gives that for `python`."""
        return self._function

    @model_validator(mode="before")
    @classmethod
    def _with_patterns(cls, keys: Any) -> Any:
        """Patterns are outputs too, unless `outputs` picks among them."""
        patterns = keys.get("patterns") if isinstance(keys, dict) else None
        if not (patterns and isinstance(patterns, dict)):
            return keys
        outputs = keys.get("outputs") or []
        if not isinstance(outputs, list) or any(name in outputs for name in patterns):
            return keys
        return keys | {"outputs": [*outputs, *patterns]}

    @model_validator(mode="wrap")
    @classmethod
    def _with_function(cls, keys: Any, validate: Callable[[Any], Simulator]) -> Simulator:
        if not (isinstance(keys, dict) and callable(keys.get("python"))):
            return validate(keys)
        simulator = validate(keys | {"python": None})
        simulator._function = keys["python"]
        return simulator


class Resources(Section):
    """What one run at a level needs."""

    threads: Count = 1
    """The cores that one run uses."""
    mem_mb: Count | None = None
    """The memory that one run needs, in megabytes."""
    minutes: Positive | None = None
    """The time of one run, from which a cluster job's time limit follows."""


def _kind_key(kind: Kind) -> Any:
    given = Finite if kind.takes == "probability" else str
    return given | None, Field(None, description=kind.about)


if TYPE_CHECKING:

    class _Kinds(Section): ...

else:
    _Kinds = create_model("_Kinds", __base__=Section, **{n: _kind_key(k) for n, k in KINDS.items()})


class Statistic(_Kinds):
    """A statistic to report. It has exactly one of the keys that come before `of`."""

    of: str | None = None
    """The output of a quantile or a tail mean. It may be left out if there is only one."""
    groups: dict[str, list[str]] | None = None
    """For `sensitivity`: names for lists of inputs, such as `{shape: [width, depth]}`. The shares
    are then those of these groups."""
    tolerance: Positive | None = None
    """The wanted half-width of its 95% interval. The campaign goes on until that is reached."""
    relative_tolerance: Positive | None = None
    """The wanted half-width, as a share of the statistic's size. With both tolerances, the looser
    counts. Sobol indices take only `tolerance`."""

    @property
    def kinds(self) -> list[str]:
        """The keys that say which statistic it is. A sound entry has one."""
        return [kind for kind in KINDS if getattr(self, kind) is not None]

    def request(self, name: str) -> Request:
        kind, aims = self.kinds[0], (self.tolerance, self.relative_tolerance)
        if KINDS[kind].takes == "probability":
            return Request(name, kind, self.of, getattr(self, kind), *aims)
        return Request(name, kind, getattr(self, kind), 0.5, *aims, groups=self.groups)


class DesignVariable(Section):
    """A quantity that is chosen: a range from `low` to `high`, or a list of `values`."""

    low: Finite | None = None
    """The least value of a range."""
    high: Finite | None = None
    """The greatest value of a range."""
    values: list[Any] | None = None
    """The numbers or words to choose among."""


class Optimize(Section):
    """The best design: exactly one of `minimize` and `maximize`, and any limits."""

    minimize: str | None = None
    """The name of a statistic, or of an output whose mean is meant."""
    maximize: str | None = None
    """The same, where larger is better."""
    subject_to: Annotated[list[str], BeforeValidator(_as_list)] = []
    """Limits on statistics or means, such as `fails < 0.001`. Each is met with 95% confidence."""


class Curve(Section):
    """An output that is a list, such as a time series or a profile, to be treated as one."""

    over: str | None = None
    """The output that holds each run's own grid, such as `time`, which must be increasing. Left
    out, all runs give lists of one length, whose places are `at`, or 1, 2 and so on."""
    at: list[Finite] | None = None
    """The places at which the mean is wanted, in increasing order. Left out, those of a run of the
    finest level, as far as all runs cover them. Changing them repeats no run."""


class MeshField(Section):
    """An output with a value at each node of a mesh, or an array of fixed shape."""

    over: str | None = None
    """The output that holds each run's own nodes, with a row of two or three coordinates for each.
    For a mesh file, any name. Left out, the field is an array with one shape in all runs."""
    at: ClassVar[None] = None


class Observation(Section):
    """Measurements of one output: exactly one of `value`, `values` and `file`, and their `sd`."""

    value: Finite | None = None
    """The measurement of an output that is a number."""
    values: list[Annotated[float, _NUMBER] | None] | None = None
    """A measurement for each element of an output that is a list, with `null` for a missing one."""
    at: list[Finite] | None = None
    """For `values` of a curve: where they were measured. Left out, at the curve's own places."""
    file: str | None = None
    """A table of a curve's places and measurements, or one column of a list's."""
    sd: Any = None
    """The standard deviation of a measurement's error: a number, a list, a share of the measured
    value such as `5%`, or the distribution of an unknown one. Left out, the file's column `sd`."""
    read: SkipJsonSchema[dict[str, list[float | None]]] = {}
    """Filled in by mlcf: the file's columns."""


def _key(option: Option) -> tuple[Any, Any]:
    """The type and the field that state an option in a campaign file."""
    kinds: list[Any] = []
    if option.choices:
        kinds.append(bool if isinstance(option.default, bool) else Literal[option.choices])
    if option.bounds:
        kinds.append(bounded(**option.bounds))
    kind = list[Whole] | None if option.lists_levels else functools.reduce(operator.or_, kinds)
    return kind, Field(option.default, description=option.about)


if TYPE_CHECKING:

    class _Keys(Section, Options): ...  # type: ignore[misc]

else:
    _Keys = create_model("_Keys", __base__=Section, **{n: _key(it) for n, it in OPTIONS.items()})


class Estimator(_Keys):  # type: ignore[misc]
    """How runs become an estimate."""

    def options(self) -> dict[str, Any]:
        """The keywords of `mlcf.estimate` that differ from its defaults."""
        return self.model_dump(exclude_defaults=True)


class Plan(Section):
    """How the runs are chosen."""

    rule: Literal["adaptive", "mlcf", "mlmc"] | None = None
    """How the number of runs and their points are chosen. Left out, it is `adaptive`, except that
    the method `mlmc` takes Giles's rule `mlmc`, and `mlcf-split` the paper's rule `mlcf`."""
    design: Design = "iid"
    """For the rules `mlcf` and `mlmc` with stated inputs: how points are drawn."""
    pilot: Annotated[int, Field(ge=2)] | list[Annotated[int, Field(ge=2)]] = 10
    """For the rules `mlcf` and `mlmc`: the pilot's points for each term, as one number or a
    list."""
    smoothness: Positive | None = None
    """For the rule `mlcf`: the paper's τ. Left out, 1 for the kernel `matern52`, and otherwise the
    number of inputs."""
    confirm: bool = True
    """Stop at a tolerance only after 48 random points have confirmed the fit. Turn this off only
    if you know that the simulator is smooth, and each run is dear."""


class Method(Section):
    """One contender in a study."""

    label: str | None = None
    """Its name in the figure. Left out, the name that it has under `methods`."""
    estimator: Estimator = Estimator()
    """Its estimator, with the keys of the campaign's own `estimator`."""
    sizes: Literal["adaptive", "mlcf", "mlmc"] | list[list[Count]] = "adaptive"
    """A planning rule: `adaptive`, `mlcf` or `mlmc`. Or, for each budget, a list with the points of
    each term; a list of one number uses the finest level alone."""
    design: Design = "iid"
    """How its points are drawn from stated inputs, unless they are chosen adaptively."""


class Reference(Section):
    """The answer that a study's errors are measured from: `value`, `python` or `points`."""

    value: Finite | dict[str, Finite] | None = None
    """The known mean, or one for each output."""
    python: str | None = None
    """A function that computes it, called with the finest level's settings."""
    points: Count | None = None
    """The number of fresh points at the finest level from which to estimate it."""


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
    """The budgets to compare at. Left out, a quarter, a half and all of `budget`."""
    replicates: Count = 20
    """The number of independent repeats, at most 10,000."""
    methods: dict[str, Method] | None = None
    """The methods to compare, by name. Left out, `auto`, `mlcf-optimal` and `mlmc`."""
    reference: Reference = Reference()
    """The true mean. Left out, `auto` estimates it with eight times the largest budget."""
    figure: Figure = Figure()
    """The look of the figure."""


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
    design_variables: dict[str, DesignVariable] = {}
    """The quantities that are chosen and not uncertain, by name. They reach the simulator as inputs
    do, and an input's `mean` may name one."""
    population: str | dict[str, list[Any]] | None = None
    """In place of `inputs`: a table of equally likely sets of inputs, or its columns by name."""
    posterior: Posterior | None = None
    """A Stan model or another sampler's draws, in place of `inputs`."""
    observations: dict[str, Observation] = {}
    """Measurements, by the output's name. With these, `inputs` are priors, and every figure is over
    the posterior."""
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
    optimize: Optimize | None = None
    """What makes one setting of the `design_variables` the best."""
    curves: dict[str, Curve] = {}
    """The outputs that are lists over time or space, by name. Each is one output, with a band."""
    fields: dict[str, MeshField] = {}
    """The outputs that are maps in two or three dimensions, by name. Each is like a curve."""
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
        """The statistics of single outputs."""
        return [request for request in self._requests if not self._is_pointwise(request)]

    @property
    def pointwise_requests(self) -> list[Request]:
        """The statistics that are wanted at every place of a curve or a field."""
        return [request for request in self._requests if self._is_pointwise(request)]

    @property
    def _requests(self) -> list[Request]:
        return [statistic.request(name) for name, statistic in self.statistics.items()]

    def _is_pointwise(self, request: Request) -> bool:
        return bool(self.gridded) and any(name in self.gridded for name in request.named)

    @property
    def gridded(self) -> dict[str, Curve | MeshField]:
        """The curves, and then the fields."""
        return {**self.curves, **self.fields}

    @property
    def criteria(self) -> list[Criterion]:
        """The objective and then the limits, if there is something to optimise."""
        if (aim := self.optimize) is None:
            return []
        return criteria(aim.minimize, aim.maximize, aim.subject_to, self.requests)

    @property
    def steering(self) -> list[Request]:
        """The statistics that have a tolerance."""
        return [request for request in self.requests if request.steers]

    @property
    def lists(self) -> list[str]:
        """The outputs that are curves, fields or their grids, each grid before its curve."""
        names = (it for name, curve in self.gridded.items() for it in (curve.over, name))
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
