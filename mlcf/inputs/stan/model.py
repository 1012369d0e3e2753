"""A Stan model's files and text, and what a back end must provide to run it."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Mask
from mlcf.inputs.layout import Layout


@dataclass(frozen=True)
class StanModel:
    """A Stan model's files, and which Stan runs it.

    Parameters
    ----------
    stan : Path
        The model's file.
    data : Path, optional
        Its data, as JSON.
    backend : {"stanli", "cmdstan"}
        Which Stan runs it.
    executable : Path, optional
        For CmdStan: the model, already compiled.
    build : Path, optional
        The folder that keeps what CmdStan compiles. Left out, the model's own folder.
    inits : dict, optional
        A value for each parameter. CmdStan describes a model only from a point where it is
        defined, and otherwise tries a random one.

    Examples
    --------
    >>> StanModel(Path("counts.stan"), data=Path("counts.json")).backend
    'stanli'
    """

    stan: Path
    data: Path | None = None
    backend: str = "stanli"
    executable: Path | None = None
    build: Path | None = None
    inits: dict[str, Any] | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Sampler:
    """The settings of one NUTS chain, named as in a campaign's `posterior`."""

    warmup: int = 1000
    draws: int = 1000
    metric: str = "dense"
    adapt_delta: float = 0.8
    inits: dict[str, Any] | None = None
    timeout: float = 600
    retries: int = 2

    @property
    def stan_metric(self) -> str:
        return {"dense": "dense_e", "diagonal": "diag_e"}[self.metric]


@dataclass(frozen=True)
class Draws:
    """One chain as a back end gives it. `natural` has the layout's columns."""

    x: Floats
    scores: Floats
    natural: Floats
    log_density: Floats
    divergent: Mask


class ChainError(Exception):
    """A chain stalled or failed, and another start may not."""


class ChainKilled(Exception):
    """A signal, whose number is the argument, ended a chain's process."""


class Backend(Protocol):
    """A model with its data. Densities are on the unconstrained scale, Jacobian included.

    Where Stan refuses a row, a method raises `ValueError` or `RuntimeError` with its message.
    """

    @property
    def layout(self) -> Layout:
        """Return the layout of the parameters block."""

    def sample(self, sampler: Sampler, seed: int) -> Draws:
        """Sample one chain, however long it takes. This raises `ChainError` or `ChainKilled`."""

    def unconstrain(self, natural: Floats) -> Floats:
        """Return the unconstrained points that have these rows of the layout's columns."""

    def log_densities_and_scores(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each row's log density, up to a constant, and its gradient."""


# As in Stan's own lexer, an include may stand wherever a word may, but in no string or comment.
_INCLUDE_STRING_OR_COMMENT = re.compile(
    r"""#include\s+(?:"([^"\n]*)"|<([^>\n]*)>|(\S+))|"[^"\n]*"|(?://|#)[^\n]*|/\*.*?\*/""",
    re.DOTALL,
)


def model_files(model: StanModel) -> dict[str, Path]:
    """List every file whose edit changes the posterior, under a label without a folder."""
    included: dict[str, Path] = {}
    _expand(model.stan, model.stan.parent, included)
    files = {"stan": model.stan, "data": model.data, "executable": model.executable}
    present = {label: path for label, path in files.items() if path is not None}
    return present | {f"include:{name}": path for name, path in included.items()}


def read_text(path: Path) -> str:
    """Read a file as Stan takes it, also if it is in UTF-16 or has a byte-order mark."""
    raw = path.read_bytes()
    return raw.decode(json.detect_encoding(raw), errors="replace").replace("\r\n", "\n")


def data_text(model: StanModel) -> str:
    """Return the model's data, as a JSON object."""
    text = "{}" if model.data is None else read_text(model.data)
    if not text.lstrip().startswith("{"):
        raise InputError(f'posterior.data: {model.data} should be a JSON object, like {{"N": 3}}')
    return text


def block(stan: Path, name: str) -> str:
    """Return the body of a top-level block without comments, or nothing if there is none."""
    depth, start, heading = 0, 0, ""
    text = _expand(stan, stan.parent, {})
    for brace in re.finditer(r"[{}]", text):
        depth += 1 if brace[0] == "{" else -1
        if brace[0] == "{" and depth == 1:
            heading, start = " ".join(text[start : brace.start()].split()), brace.end()
        elif depth == 0:
            if heading == name:
                return text[start : brace.start()]
            start = brace.end()
    return ""


def _expand(path: Path, folder: Path, included: dict[str, Path]) -> str:
    """Return the code without strings and comments. Includes are filled in, and recorded."""

    def fill(match: re.Match[str]) -> str:
        name = match[1] or match[2] or match[3]
        # stanli also looks in the working folder.
        paths = [
            place / name for place in (folder, Path.cwd()) if name and (place / name).is_file()
        ]
        if name in included or not paths:
            return " "  # Stan reports a missing or circular include better than we could.
        included[name] = paths[0]
        return _expand(paths[0], folder, included)

    return _INCLUDE_STRING_OR_COMMENT.sub(fill, read_text(path))
