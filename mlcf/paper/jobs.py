"""What the rules of the `paper` target need to know before any job runs.

Each job on the Bayesian network takes a slice of config/bnn.yaml as JSON, so that an edit reruns
only what it changes.
"""

from __future__ import annotations

import json
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from mlcf.config.keys import Count, NonNegative, Positive, Section, Whole
from mlcf.config.yaml_text import read_yaml
from mlcf.core.errors import InputError
from mlcf.variational import Settings

_PACKAGE = Path(__file__).parents[1]
STUDIES = ("illustration", "synthetic", "ode", "ode_kernels", "ltk")
# The figures that the documentation shows.
PICTURES = (
    *(f"{study}_errors" for study in STUDIES),
    "illustration_terms",
    "synthetic_rates",
    "bnn_units15",
    "bnn_gradient",
)
# The modules that every estimate depends on.
FITTING = ("surrogates/*", "inference/*", "inputs/**/*", "core/*")
# The modules that every figure and table depends on.
DRAWING = ("paper/outputs", "results/figures", "results/charts")


def code(*patterns: str) -> list[Path]:
    """List source files as a rule's inputs, since Snakemake does not see edits in imports."""
    matches = {pattern: list(_PACKAGE.glob(f"{pattern}.py")) for pattern in patterns}
    if missing := [pattern for pattern, files in matches.items() if not files]:
        raise ValueError(f"A rule depends on mlcf/{missing[0]}.py, which does not exist.")
    return sorted(file for files in matches.values() for file in files)


Several = Annotated[int, Field(ge=2)]
TUNED = "tuned"
_SETTINGS = [field.name for field in fields(Settings) if field.name != "iterations"]


class Size(Section):
    replicates: Several
    iterations: Several
    checkpoints: Several
    checkpoint_samples: Several
    rates: Annotated[list[Positive], Field(min_length=1)]
    gradient_samples: Annotated[list[Count], Field(min_length=1)]
    gradient_replicates: Count
    skipped: list[str] = Field(default_factory=list)


class Network(Section):
    units: Count
    mean_spread: NonNegative
    sd: Positive
    stride: Count = 1


class Method(Section):
    label: str
    settings: dict[str, Any]


class Experiment(Section):
    title: str
    network: str
    methods: Annotated[list[str], Field(min_length=1)]


class Study(Section):
    format_version: Literal[1]
    seed: Whole
    full: Size
    reduced: Size
    networks: dict[str, Network]
    optimiser: dict[str, Any]
    methods: dict[str, Method]
    experiments: dict[str, Experiment]
    gradient_network: str


class Jobs:
    def __init__(self, file: Path, reduced: bool) -> None:
        try:
            self._study = Study.model_validate(read_yaml(file))
            self._check()
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"]))
            raise InputError(f"{file.name}: {key}: {first['msg']}.") from None
        except InputError as error:
            raise InputError(f"{file.name}: {error}") from None
        self._size = self._study.reduced if reduced else self._study.full
        self.experiments = {
            name: experiment
            for name, experiment in self._study.experiments.items()
            if name not in self._size.skipped
        }

    def training(self, network: str, method: str) -> str:
        return json.dumps(self._training(network, method))

    def gradient(self) -> str:
        keys = {"gradient_samples", "gradient_replicates"}
        problem = self._problem(self._study.gradient_network, keys)
        return json.dumps(problem | {"settings": self._study.optimiser})

    def experiment(self, name: str) -> str:
        experiment = self.experiments[name]
        methods = {
            method: self._training(experiment.network, method)
            | {"label": self._study.methods[method].label}
            for method in experiment.methods
        }
        return json.dumps({"title": experiment.title, "methods": methods})

    def _settings(self, method: str) -> dict[str, Any]:
        return self._study.optimiser | self._study.methods[method].settings

    def _training(self, network: str, method: str) -> dict[str, Any]:
        settings = self._settings(method)
        stride = self._study.networks[network].stride
        keys = {"replicates", "checkpoints", "checkpoint_samples"}
        if settings.get("rate") == TUNED:
            keys.add("rates")
        else:
            settings["rate"] = settings.get("rate", Settings.rate) * stride
        settings["iterations"] = max(2, self._size.iterations // stride)
        settings["decay_every"] = max(
            1, settings.get("decay_every", Settings.decay_every) // stride
        )
        return self._problem(network, keys) | {"settings": settings}

    def _problem(self, network: str, keys: set[str]) -> dict[str, Any]:
        start = self._study.networks[network].model_dump(exclude={"stride"})
        return {"seed": self._study.seed, **start, **self._size.model_dump(include=keys)}

    def _check(self) -> None:
        study = self._study
        _among("gradient_network", [study.gradient_network], study.networks)
        _among("skipped", study.full.skipped + study.reduced.skipped, study.experiments)
        for name, experiment in study.experiments.items():
            _among(f"experiments.{name}.network", [experiment.network], study.networks)
            _among(f"experiments.{name}.methods", experiment.methods, study.methods)
        for name in study.methods:
            settings = self._settings(name)
            _among(f"methods.{name}.settings", settings, _SETTINGS)
            try:
                Settings(**{k: v for k, v in settings.items() if (k, v) != ("rate", TUNED)})
            except InputError as error:
                raise InputError(f"methods.{name}.settings: {error}") from None


def _among(key: str, names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{key}: {name} is not one of {', '.join(known)}.")
