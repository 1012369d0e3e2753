"""`mlcf.run`."""

from __future__ import annotations

import contextlib
import os
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from mlcf.campaign.identity import Versions, current_version
from mlcf.campaign.snapshot import Snapshot, home_of, notices, save_snapshot, snapshot_of
from mlcf.config.keys import Campaign
from mlcf.core.errors import Diagnostic, InputError
from mlcf.engine.keywords import described
from mlcf.engine.loop import run_campaign
from mlcf.results.result import Result
from mlcf.simulators.fingerprint import fingerprint
from mlcf.store.lock import locked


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
            snapshot, warnings = held.enter_context(_stored(campaign, _home(store, name), source))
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
def _stored(campaign: Campaign, home: Path, source: str) -> Iterator[tuple[Snapshot, list[str]]]:
    """Hold the campaign in its store. Also gives any warning that its runs cannot be reused."""
    with locked(home):
        identified, warnings = _identified(campaign)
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
            after = _identified(campaign)[0]
            if not warnings and after.simulator != identified.simulator:
                snapshot.dependencies().continue_as(current_version(after), snapshot.version)


def _identified(campaign: Campaign) -> tuple[Campaign, list[str]]:
    """With the function's fingerprint in its `version`, and so in the key of each of its runs."""
    simulator = campaign.simulator
    if simulator is None or simulator.function is None:
        return campaign, []
    found, warnings = fingerprint(simulator.function), list[str]()
    version = f"{simulator.version or 'function'} {found.key}"
    if found.unreadable and simulator.version is None:
        version = f"unknown {uuid.uuid4().hex}"
        warnings.append(
            Diagnostic(
                "untracked-function",
                f"The function uses {found.unreadable[0]}, so mlcf cannot tell whether it has"
                " changed."
                " Its runs are kept, but no other call reuses them. To reuse runs, pass"
                ' `version="1"`,'
                " and change that whenever this part changes.",
            )
        )
    simulator = simulator.model_copy(update={"version": version})
    return campaign.model_copy(update={"simulator": simulator}), warnings
