"""From the arguments of `mlcf.run` to what a campaign file would say."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from mlcf.config.keys import Campaign, Input, Simulator
from mlcf.config.loading import campaign_from, find_campaign, load_campaign
from mlcf.config.yaml_text import Document, read_document
from mlcf.core.errors import InputError
from mlcf.inputs.layout import columns_of
from mlcf.inputs.statement.frozen import as_frozen
from mlcf.simulators.in_process import function_name

_FUNCTION = re.compile(r".+:[\w.]+")


def described(given: Any, keys: dict[str, Any]) -> tuple[Campaign, str, str]:
    """The checked campaign, its name, and the file that its paths are relative to."""
    if isinstance(given, os.PathLike) or (
        isinstance(given, str) and not _FUNCTION.fullmatch(given)
    ):
        path = find_campaign(Path(given))
        if not keys:
            return load_campaign(path), path.stem, str(path)
        document = read_document(path)
        if isinstance(document.content, dict):
            document = document.changed_to(_merged(document.content, keys))
        return campaign_from(document, path.parent), path.stem, str(path)
    if isinstance(given, Mapping):
        simulator = {key: it if callable(it) else _plain(it) for key, it in given.items()}
    elif callable(given) or isinstance(given, str):
        simulator = {"python": given}
    else:
        raise InputError(
            f"`mlcf.run` takes a function or a campaign file first, not {given!r:.60}. For example:"
            ' mlcf.run(f, inputs={"x": scipy.stats.norm()}, tolerance=0.01).'
        )
    function = simulator.get("python") or "campaign"
    name = function_name(function) if callable(function) else str(function).rpartition(":")[2]
    name = re.sub(r"\W", "", name)[:100] or "campaign"
    campaign = campaign_from(Document(_merged({"simulator": simulator}, keys)), Path.cwd())
    return campaign, name, str(Path.cwd() / name)


def _merged(content: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    """A key that only `simulator` has goes there. None removes a key."""
    content = dict(content)
    for key, value in keys.items():
        section = content
        if key in Simulator.model_fields and key not in Campaign.model_fields:
            section = content["simulator"] = dict(content.get("simulator") or {})
        if value is None and (key in Campaign.model_fields or section is not content):
            section.pop(key, None)
        elif key == "inputs" and isinstance(value, Mapping):
            section[key] = {name: _input(it) for name, it in value.items()}
        elif key == "population" and not isinstance(value, str | os.PathLike):
            section[key] = {name: np.asarray(it).tolist() for name, it in columns_of(value).items()}
        else:
            section[key] = _plain(value)
    return content


def _plain(value: Any) -> Any:
    """With Python's own lists, numbers and text in place of their look-alikes."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _input(given: Any) -> Any:
    """A frozen distribution as a file states it, so that both give the same runs."""
    if hasattr(given, "cov_object"):
        return _plain({"distribution": "multivariate_normal", "mean": given.mean, "cov": given.cov})
    if isinstance(given, stats.Uniform):
        return _plain({"distribution": "uniform", "low": given.a, "high": given.b})
    given = as_frozen(given)
    if (family := getattr(given, "dist", None)) is None:
        return _plain(given)
    if hasattr(family, "xk"):
        values = family.xk + (given.support()[0] - family.xk[0])
        return _plain({"distribution": "choice", "values": values, "probabilities": family.pk})
    known: Any = getattr(stats, family.name, None)
    if type(family) is not type(known):
        return Input.holding(given)
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    stated = _plain(dict(zip(names, given.args, strict=False)) | given.kwds)
    loc, scale = stated.get("loc", 0), stated.get("scale", 1)
    # Arrays of parameters make a vector.
    shape = np.broadcast_shapes(*map(np.shape, stated.values()))
    keys = {"distribution": family.name} | ({"size": list(shape)} if shape else {})
    if family.name == "norm":
        return keys | {"distribution": "normal", "mean": loc, "sd": scale}
    if family.name == "uniform":
        return keys | {"low": loc, "high": np.vectorize(_written_sum)(loc, scale).tolist()}
    return keys | stated


def _written_sum(first: float, second: float) -> float:
    """Of the numbers as they are written, since 0.1 + 0.2 is not the 0.3 of a file."""
    return float(Decimal(str(first)) + Decimal(str(second)))
