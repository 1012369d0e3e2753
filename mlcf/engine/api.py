"""`mlcf.run`: from its arguments to a campaign, whose rounds are run in this process."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from mlcf.campaign import paths
from mlcf.campaign.fitting import fit_campaign
from mlcf.campaign.identity import Versions, current_version
from mlcf.campaign.rounds import step
from mlcf.campaign.runs.runner import Recorder, Runner, making_runs
from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snapshot import MAIN, Snapshot, home_of, notices, save_snapshot, snapshot_of
from mlcf.campaign.state import commit, current_state
from mlcf.config.keys import Campaign, Input, Simulator
from mlcf.config.loading import campaign_from, find_campaign, load_campaign
from mlcf.config.yaml_text import Document, read_document
from mlcf.core.errors import Diagnostic, InputError, explaining_full_disk
from mlcf.engine.pool import PoolRunner
from mlcf.engine.progress import ShownWatch, progress_bar
from mlcf.engine.shipping import worker_set_up
from mlcf.inputs.layout import columns_of
from mlcf.inputs.statement.frozen import as_frozen
from mlcf.results.result import Result
from mlcf.simulators.fingerprint import fingerprint
from mlcf.simulators.function import function_name
from mlcf.simulators.processes import ending_with_this_process
from mlcf.store.lock import in_turn, locked


def run(
    simulator: Callable[..., Any] | str | os.PathLike[str] | Mapping[str, Any] | None = None,
    *,
    store: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **keys: Any,
) -> Result:
    """Plan and make a campaign's runs in this process, and estimate the finest level's mean.

    Parameters
    ----------
    simulator : callable, path or mapping
        A function, which gets each input and each setting of a level by name. Or a campaign
        file, ``"model.py:function"``, or what a campaign file says under `simulator`.
    store : path, optional
        A folder that keeps each run as it finishes. The same call then goes on from the runs
        that are there. Left out, nothing is kept.
    executor : concurrent.futures.Executor, optional
        Spreads the runs over its workers. It changes no number, and is not shut down.
    progress : bool, optional
        Whether to show a progress bar. Left out, one is shown in a terminal or a notebook.
    **keys
        The keys of a campaign file, such as `inputs`, `levels`, `costs`, `budget`, `tolerance`
        and `seed`, and those of its `simulator`, such as `vectorized` and `outputs`. An input
        may be a frozen distribution of `scipy.stats`. With a file, these replace its own keys.

    Returns
    -------
    Result
        As from `mlcf.estimate`, with `runs`, `failed`, `cost` and `stop`.

    Raises
    ------
    InputError
        If a key is wrong. No run has been made.
    CampaignError
        If too many runs fail, or the store is in use.

    Examples
    --------
    >>> import mlcf, scipy.stats
    >>> result = mlcf.run(
    ...     lambda x, steps: (1 + x / steps) ** steps,
    ...     inputs={"x": scipy.stats.uniform(0, 1)},
    ...     levels=[{"steps": 4}, {"steps": 64}],
    ...     costs=[1, 16],
    ...     budget=300,
    ... )
    >>> round(result.mean, 2), result.stop
    (1.71, 'budget')
    """
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"`executor` should be a concurrent.futures executor, not {executor!r}. Pass one such"
            " as `ProcessPoolExecutor(4)`."
        )
    campaign, name, source = described(simulator, keys)
    with contextlib.ExitStack() as held:
        if store is None:
            folder = held.enter_context(tempfile.TemporaryDirectory(prefix="mlcf-"))
            snapshot, warnings = snapshot_of(campaign, Path(folder, name), source), list[str]()
        else:
            stored = _stored(campaign, _home(store, name), source, executor)
            snapshot, warnings = held.enter_context(stored)
        return run_campaign(
            snapshot, executor, keep=store is not None, progress=progress, warnings=warnings
        )


def _home(store: str | os.PathLike[str], name: str) -> Path:
    """Absolute, as the function may change the working directory."""
    try:
        home = home_of(name, Path(store).expanduser().absolute())
        home.mkdir(parents=True, exist_ok=True)
    except (OSError, TypeError) as error:
        raise InputError(
            f"`store` should be a folder to write in, not {store!r}: {error}"
        ) from None
    return home


@contextlib.contextmanager
def _stored(
    campaign: Campaign, home: Path, source: str, executor: Executor | None
) -> Iterator[tuple[Snapshot, list[str]]]:
    """Hold the campaign in its store. Also gives any warning that its runs cannot be reused."""
    with locked(home):
        identified, warnings = _identified(campaign, executor)
        snapshot = snapshot_of(identified, home, source)
        for notice in warnings or notices(snapshot):
            print(notice, file=sys.stderr)
        function = snapshot.simulator.function
        if function and snapshot.edited and not Versions(home / "runs").is_latest(snapshot.version):
            # A cache may still hold what a file said before its edit.
            for cache in fingerprint(function).caches:
                cache.cache_clear()
        save_snapshot(snapshot)
        try:
            yield snapshot, warnings
        finally:
            # What a function does to its own state, such as filling a cache, is no edit of it.
            after = _identified(campaign, executor)[0]
            if not warnings and after.simulator != identified.simulator:
                snapshot.dependencies().continue_as(current_version(after), snapshot.version)


def _identified(campaign: Campaign, executor: Executor | None) -> tuple[Campaign, list[str]]:
    """With the function's fingerprint in its `version`, and so in the key of each of its runs."""
    simulator = campaign.simulator
    if simulator is None or simulator.function is None:
        return campaign, []
    function = simulator.function
    if set_up := worker_set_up(executor):
        # What a pool's initializer does to its workers is a part of the function.
        function = functools.partial(function, *set_up)
    found, warnings = fingerprint(function), list[str]()
    version = f"{simulator.version or 'function'} {found.key}"
    if found.unreadable and simulator.version is None:
        version = f"unknown {uuid.uuid4().hex}"
        warnings.append(
            Diagnostic(
                "untracked-function",
                f"The function uses {found.unreadable[0]}, so mlcf cannot tell whether it has"
                " changed. Its runs are kept, but no other call reuses them. To reuse runs, pass"
                ' `version="1"`, and change that whenever this part changes.',
            )
        )
    simulator = simulator.model_copy(update={"version": version})
    return campaign.model_copy(update={"simulator": simulator}), warnings


@explaining_full_disk()
def run_campaign(
    snapshot: Snapshot,
    executor: Executor | None,
    *,
    keep: bool,
    progress: bool | None,
    warnings: Sequence[str],
) -> Result:
    """Run every round. With `keep`, the caller holds the lock, and all is stored as it happens."""
    # Batches that outlived a workflow may still be making runs.
    with in_turn(snapshot.batches_lock):
        paths.end_epoch(snapshot)
    make_runner: Any = Runner if executor is None else lambda it: PoolRunner(it, executor)
    with making_runs(snapshot, MAIN):
        store = RunStore(snapshot, MAIN)
        state = current_state(store)
        with (
            store.segment("python") as segment,
            make_runner(Recorder(store, segment if keep else None)) as runner,
            ending_with_this_process(runner.stop if isinstance(runner, PoolRunner) else list),
            progress_bar(shown=progress) as bar,
        ):
            while True:
                state, reading, plan = step(store, state)
                if keep:
                    commit(state, snapshot)
                if "stop" in plan:
                    break
                ledger = state.applied(snapshot)
                runner.run(ledger, ShownWatch(snapshot, ledger, reading, plan, bar))
    return fit_campaign(snapshot, state, reading, plan, warnings)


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
        elif key == "observations" and isinstance(value, Mapping):
            section[key] = {name: _observation(it) for name, it in value.items()}
        elif key == "population" and not isinstance(value, str | os.PathLike):
            section[key] = {name: np.asarray(it).tolist() for name, it in columns_of(value).items()}
        else:
            section[key] = _plain(value)
    return content


def _observation(given: Any) -> Any:
    """Its `sd` may be a frozen distribution, and its lists the columns of a data frame."""
    if not isinstance(given, Mapping):
        return given
    return {key: _input(it.tolist() if hasattr(it, "tolist") else it) for key, it in given.items()}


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
