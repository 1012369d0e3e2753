"""The keys of `simulator` and `resources`."""
# ruff: noqa: RUF012  (pydantic copies mutable defaults)

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field, PrivateAttr, model_validator
from pydantic.json_schema import SkipJsonSchema

from mlcf.config.keys.section import (
    Count,
    Positive,
    Section,
    Whole,
)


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
