"""The ways in which a campaign file gives its inputs: their files, mistakes and identity.

An `InputModel` is the distribution itself. These classes answer what is asked before there is one,
or of a file that is wrong. A new kind is a subclass, and a line in `_KINDS`."""

from __future__ import annotations

import contextlib
import hashlib
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, fields
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mlcf.config import keys
from mlcf.config.keys import Campaign, Input
from mlcf.core.errors import InputError
from mlcf.core.runs import Points
from mlcf.designs.statement import links, spanning
from mlcf.inputs import stan
from mlcf.inputs.layout import Layout, encoded
from mlcf.inputs.statement.families import FORMS, lognormal_slip
from mlcf.inputs.statement.reading import (
    MOST_COLUMNS,
    Statement,
    layout_of,
    messages_of,
    read_input,
)
from mlcf.store.files import checksum, key

if TYPE_CHECKING:
    from mlcf.inputs.model import InputModel

Draws = Callable[[int], Points]


@dataclass(frozen=True)
class InputKind:
    """By itself, it stands for no inputs: those of a table whose rows carry their scores.

    Only `model` needs scipy.stats, which is slow to load, for the common inputs.
    """

    campaign: Campaign

    # Whether points follow a design of our choice, and are not a sampler's draws.
    designed = False

    def model(self, draws: Draws | None = None) -> InputModel:
        """`draws` gives the first n of the stored chains, for inputs that have any."""
        from mlcf.inputs.kinds import Posterior

        return Posterior()

    def layout(self) -> Layout:
        return Layout({})

    def names(self) -> list[str] | None:
        """Of the inputs, if they are known before the campaign starts."""
        return None

    def identity(self) -> list[Any]:
        """All that the distribution depends on. It goes into the key of stored runs."""
        return [{}]

    def files(self) -> dict[str, Path]:
        """Those that state the distribution, by a label."""
        return {}

    def mistakes(self) -> Iterable[str]:
        return ()

    def warnings(self) -> Iterable[str]:
        """Of sound inputs, the slips that may have been made."""
        return ()

    def refusal(self, method: str) -> str | None:
        """Why this estimator or planning rule does not apply, if it does not."""
        return None

    @property
    def chains(self) -> int:
        """How many are sampled before anything is planned."""
        return 0

    @property
    def draw_cost(self) -> float:
        return 0.0

    @property
    def aim(self) -> dict[str, Any]:
        """What a plan depends on beside the distribution."""
        return {"chains": None, "draw_cost": None}

    @property
    def packages(self) -> list[str]:
        """Further ones whose versions a result records."""
        return []

    @property
    def repeatable(self) -> bool:
        """The store assumes as much, when it gives an earlier run for the same inputs."""
        return self.campaign.simulator is not None and not is_seeded(self.campaign)


def is_seeded(campaign: Campaign) -> bool:
    return campaign.simulator is not None and campaign.simulator.seed


def needs_density(method: str) -> str | None:
    if method not in ("mlcf", "mlcf-split", "mlbq"):
        return None
    return (
        f"{method} needs continuous inputs, and not whole numbers, choices, a population or a seed"
        " alone. Remove it, or use mlmc."
    )


class StatedKind(InputKind):
    designed = True

    @property
    def _inputs(self) -> dict[str, Input]:
        return self.campaign.inputs or {}

    def _read(self, name: str) -> Statement:
        return read_input(f"inputs.{name}", self._inputs[name].stated)

    def model(self, draws: Draws | None = None) -> InputModel:
        return self._model({name: it.stated for name, it in self._inputs.items()})

    def _model(self, inputs: dict[str, Any]) -> InputModel:
        from mlcf.inputs.kinds import Stated

        correlations = [it.model_dump(exclude_none=True) for it in self.campaign.correlations]
        model = Stated(inputs, correlations, repeatable=self.repeatable)
        model.seeded = is_seeded(self.campaign)
        return model

    def layout(self) -> Layout:
        return layout_of({name: self._read(name) for name in self._inputs})

    def names(self) -> list[str]:
        return list(self._inputs)

    def identity(self) -> list[Any]:
        correlations = self.campaign.correlations
        pairs = [it.model_dump() | {"between": sorted(it.between)} for it in correlations]
        return [
            {name: it.model_dump() for name, it in self._inputs.items()},
            *sorted(pairs, key=str),
        ]

    def mistakes(self) -> Iterator[str]:
        sound: dict[str, Statement] = {}
        for name, stated in self._inputs.items():
            try:
                if not name.strip() or re.search(r"[{}]|\[[\d, ]+\]$", name):
                    raise InputError(
                        f"`inputs.{name}` needs a name with no braces, and no index at its end."
                        " For a vector, give one name and `size`."
                    )
                _doubts(stated.distribution, statement := self._read(name))
                sound[name] = statement
            except InputError as error:
                yield from messages_of(error)
        fixed = len(sound) == len(self._inputs) and not any(it.varies for it in sound.values())
        if fixed and not is_seeded(self.campaign):
            yield (
                "`inputs` are all constant, so there is nothing to average. Give one a"
                " distribution, or set `simulator.seed: true` if the simulator is random."
            )
        elif len(layout_of(sound).columns) > MOST_COLUMNS:
            yield f"`inputs` has over {MOST_COLUMNS:,} numbers. Fix those that matter least."
        elif self.campaign.correlations and self._inputs:
            # A wrong input is taken as normal, so that it hides no mistake in the correlations.
            normal = {"distribution": "normal", "mean": 0, "sd": 1}
            try:
                self._model(
                    {n: it.stated if n in sound else normal for n, it in self._inputs.items()}
                )
            except InputError as error:
                yield from messages_of(error)

    def warnings(self) -> Iterator[str]:
        for name, stated in self._inputs.items():
            yield from _doubts(stated.distribution, self._read(name))

    def refusal(self, method: str) -> str | None:
        with contextlib.suppress(InputError):  # `mistakes` reports it.
            varying = [it for it in map(self._read, self._inputs) if it.varies]
            if not varying or any(it.discrete for it in varying):
                return needs_density(method)
        return None


class DesignedKind(StatedKind):
    """Stated inputs with design variables, each of which is one more column."""

    @property
    def _statements(self) -> tuple[dict[str, Any], dict[str, Any]]:
        variables = self.campaign.design_variables.items()
        return (
            {name: stated.stated for name, stated in (self.campaign.inputs or {}).items()},
            {name: stated.model_dump(exclude_none=True) for name, stated in variables},
        )

    @cached_property
    def _inputs(self) -> dict[str, Input]:
        own, spanned = self.campaign.inputs or {}, spanning(*self._statements)
        return {
            name: Input.model_validate(stated) if isinstance(stated, dict) else own[name]
            for name, stated in spanned.items()
        }

    def model(self, draws: Draws | None = None) -> InputModel:
        from mlcf.designs.space import Designed

        correlations = [it.model_dump(exclude_none=True) for it in self.campaign.correlations]
        return Designed(*self._statements, correlations, repeatable=self.repeatable)

    def names(self) -> list[str]:
        return [*(self.campaign.inputs or ()), *self.campaign.design_variables]

    def identity(self) -> list[Any]:
        return [*super().identity(), links(*self._statements)]

    def mistakes(self) -> Iterator[str]:
        try:
            yield from super().mistakes()
        except InputError as error:
            yield from messages_of(error)
        named = {name for entry in self.campaign.correlations for name in entry.between}
        for name in sorted(named.intersection(self.campaign.design_variables)):
            yield f"`correlations` names the design variable {name}. Only inputs can correlate."

    @property
    def aim(self) -> dict[str, Any]:
        requests = [asdict(request) for request in self.campaign.requests]
        return super().aim | self.campaign.model_dump(include={"optimize"}) | {"asked": requests}


def _doubts(distribution: str, statement: Statement) -> list[str]:
    """Raises what is sure to be wrong. The common inputs need no scipy.stats, which is slow."""
    laws = statement.laws
    cut = any(math.isfinite(law.low) or math.isfinite(law.high) for law in laws)
    if cut or distribution not in (*FORMS, "choice", "constant", "multivariate_normal"):
        from mlcf.inputs.statement.frozen import frozen_input

        return frozen_input(statement).warnings
    doubts = [lognormal_slip(statement, it.keywords) for it in laws if it.family == "lognorm"]
    return [doubt for doubt in doubts if doubt][:1]


# Larger whole numbers are quantities, such as a modulus in pascals, and their powers would
# overflow as integers.
_LARGEST_WHOLE = 9999


class PopulationKind(InputKind):
    designed = True

    def model(self, draws: Draws | None = None) -> InputModel:
        from mlcf.inputs.kinds import Population

        return Population(self._records(), repeatable=self.repeatable)

    def layout(self) -> Layout:
        return encoded(self._records())[0]

    def names(self) -> list[str] | None:
        return None if any(self.mistakes()) else list(self.layout().shapes)

    def identity(self) -> list[Any]:
        """Of the records, whatever their order or the form of their file."""
        layout, rows = encoded(self._records())
        rows = rows[:, np.argsort(layout.columns)]
        content = rows[np.lexsort(rows.T)].astype("<f8").tobytes()
        return [hashlib.sha256(repr(layout.signature).encode() + content).hexdigest()]

    def files(self) -> dict[str, Path]:
        given = self.campaign.population
        return {"population": self.campaign.folder / given} if isinstance(given, str) else {}

    def mistakes(self) -> Iterator[str]:
        try:
            rows = encoded(self._records())[1]
        except InputError as error:
            yield str(error)
            return
        if (rows == rows[0]).all() and not is_seeded(self.campaign):
            yield "`population` has only one set of inputs, so there is nothing to average."

    def refusal(self, method: str) -> str | None:
        return needs_density(method)

    def _records(self) -> Any:
        """The columns by name."""
        if (path := self.files().get("population")) is None:
            return self.campaign.population
        if not path.is_file():
            raise InputError(
                f"`population` names no file: there is no {path}. Give its path relative to the "
                "campaign file."
            )
        status = path.stat()
        try:
            return _read(path, status.st_mtime_ns, status.st_size)
        except InputError as error:
            raise InputError(f"`population` cannot be read. {error}") from None


@lru_cache(maxsize=2)
def _read(path: Path, *stamp: int) -> dict[str, NDArray[Any]]:
    from mlcf.formats import read_table
    from mlcf.formats.cells import DOUBTFUL
    from mlcf.formats.names import UNNAMED
    from mlcf.formats.table import Reading, refuse_fill_values

    table = read_table(path, Reading())
    columns = {}
    for name, column in table.columns.items():
        # The row numbers that pandas and R write.
        if name == f"{UNNAMED}0":
            continue
        table.refuse(column.blank, name, "is no value. Fill it in, or remove the row.")
        table.refuse(
            column.matching(DOUBTFUL),
            name,
            "may have a decimal mark or a thousands separator. Save the file with decimal points "
            "and no thousands separators.",
        )
        # A few words among numbers are gaps or typing errors, not a column of words.
        if (
            np.isnan(column.numbers).mean() > 0.5
            and not column.missing[np.isnan(column.numbers)].all()
        ):
            cells, which = column.distinct()
            columns[name] = np.array(cells)[which]
            continue
        numbers = table.numbers(name)
        refuse_fill_values(table, [name])
        whole = not (numbers % 1).any() and np.abs(numbers).max() <= _LARGEST_WHOLE
        columns[name] = numbers.astype(np.int64) if whole else numbers
    return columns


# The columns in which samplers say where a draw came from, or how it fared.
_CHAIN = re.compile(r"\.?(chain|walker)(_?id|_*)", re.IGNORECASE)
_OF_SAMPLER = re.compile(
    r"\.?(draw|iter|iteration|sample|mcmc_id)|.*__|lp|log[_ ]?(prob|post(erior)?|lik(elihood)?)",
    re.IGNORECASE,
)


class DrawsKind(PopulationKind):
    """Another sampler's draws are a population that has an error of its own."""

    def model(self, draws: Draws | None = None) -> InputModel:
        from mlcf.inputs.draws import Sampled

        labels = [column for name, column in super()._records().items() if _CHAIN.fullmatch(name)]
        return Sampled.of_chains(self._records(), labels[0] if labels else None, self.repeatable)

    def files(self) -> dict[str, Path]:
        assert self.campaign.posterior is not None
        return {"population": self.campaign.folder / str(self.campaign.posterior.draws)}

    def mistakes(self) -> Iterator[str]:
        assert self.campaign.posterior is not None
        for name in sorted(self.campaign.posterior.model_dump(exclude_defaults=True)):
            if name != "draws":
                yield f"`posterior.{name}` is for a Stan model, not a file of draws. Remove one."
        yield from (it.replace("`population`", "`posterior.draws`") for it in super().mistakes())

    def _records(self) -> Any:
        columns = super()._records()
        own = [it for it in columns if not (_CHAIN.fullmatch(it) or _OF_SAMPLER.fullmatch(it))]
        return {name: columns[name] for name in own}


_BUILD = Path("results", "stan")
_PACKAGES = {"stanli": "stanli", "cmdstan": "cmdstanpy"}


class PosteriorKind(InputKind):
    @property
    def section(self) -> keys.Posterior:
        assert self.campaign.posterior is not None
        return self.campaign.posterior

    @property
    def stan_model(self) -> stan.StanModel:
        section, folder = self.section, self.campaign.folder
        return stan.StanModel(
            stan=folder / str(section.stan),
            data=folder / section.data if section.data else None,
            backend=section.backend,
            executable=folder / section.executable if section.executable else None,
            build=_BUILD.absolute(),
            inits=section.inits,
        )

    @property
    def sampler(self) -> stan.Sampler:
        return stan.Sampler(
            **{it.name: getattr(self.section, it.name) for it in fields(stan.Sampler)}
        )

    def model_key(self) -> str:
        files = stan.model_files(self.stan_model)
        return key({label: checksum(path) for label, path in files.items()})

    def model(self, draws: Draws | None = None) -> InputModel:
        from mlcf.inputs.kinds import Posterior

        return Posterior(draws, self.section.chains * self.sampler.draws)

    def layout(self) -> Layout:
        return stan.layout(self.stan_model)

    def identity(self) -> list[Any]:
        settings = {"backend", "warmup", "metric", "adapt_delta", "inits"}
        return [self.model_key(), self.section.model_dump(include=settings)]

    def files(self) -> dict[str, Path]:
        return {f"stan/{label}": it for label, it in stan.model_files(self.stan_model).items()}

    def mistakes(self) -> Iterator[str]:
        if self.section.stan is None:
            yield "`posterior.stan` is missing. Add it, or name a file of draws under `draws`."
        for name in ("stan", "data", "executable"):
            given = getattr(self.section, name)
            if given is not None and not (path := self.campaign.folder / given).is_file():
                yield (
                    f"`posterior.{name}`: there is no file {path}. Give its path relative to the"
                    " campaign file."
                )

    def refusal(self, method: str) -> str | None:
        return "mlbq needs stated inputs. For a posterior, use auto." if method == "mlbq" else None

    @property
    def chains(self) -> int:
        return self.section.chains

    @property
    def draw_cost(self) -> float:
        return self.section.draw_cost

    @property
    def aim(self) -> dict[str, Any]:
        return {"chains": [self.chains, self.section.draws], "draw_cost": self.draw_cost}

    @property
    def packages(self) -> list[str]:
        return [_PACKAGES[self.section.backend]]


_KINDS: dict[str, type[InputKind]] = {
    "inputs": StatedKind,
    "population": PopulationKind,
    "posterior": PosteriorKind,
}


def input_kind(campaign: Campaign) -> InputKind:
    if campaign.design_variables and _given(campaign) in ([], ["inputs"]):
        return DesignedKind(campaign)
    if campaign.posterior and isinstance(campaign.posterior.draws, str):
        return DrawsKind(campaign)
    if given := _given(campaign):
        return _KINDS[given[-1]](campaign)
    return StatedKind(campaign) if is_seeded(campaign) else InputKind(campaign)


def input_mistakes(campaign: Campaign, *, needed: bool = True) -> Iterator[str]:
    """Each starts with its key. A table whose rows carry their scores has no `needed` inputs."""
    given = _given(campaign)
    if len(given) > 1 or not (given or is_seeded(campaign) or not needed):
        yield (
            f"`{given[-1] if given else 'inputs'}`: give exactly one of `inputs`, `population` and"
            " `posterior`, as in `inputs: {x: {distribution: normal, mean: 0, sd: 1}}`. A simulator"
            " whose only randomness is its seed needs none, but `simulator.seed: true`."
        )
        return
    if campaign.correlations and not campaign.inputs:
        yield "`correlations` is for stated `inputs`. Add them, or remove it."
    yield from input_kind(campaign).mistakes()


def _given(campaign: Campaign) -> list[str]:
    return [key for key in _KINDS if getattr(campaign, key)]
