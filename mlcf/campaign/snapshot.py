"""A snapshot is a campaign as it stood when the workflow started.

Jobs read the snapshot and never the campaign file, so that an edit cannot split a running
campaign. A path holds the key of all that its file depends on, so a stale file is never found.
"""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from mlcf.campaign.dependencies import Dependencies
from mlcf.campaign.identity import Version, Versions, current_version, fit_code, stream_key
from mlcf.config import convert
from mlcf.config.input_kinds import PosteriorKind, input_kind
from mlcf.config.keys import Campaign, Resources, Simulator
from mlcf.config.loading import load_campaign, with_replicates
from mlcf.core.errors import InputError
from mlcf.inputs.layout import Layout
from mlcf.simulators import factory
from mlcf.store.files import key, read_json, write_json

Kind = Literal["estimate", "study"]

RESULTS = Path("results")
RESULT_SUFFIX: dict[Kind, str] = {"estimate": "estimate.nc", "study": "errors.nc"}
# Beside a study's numbered replicates: the one of `mlcf run`, and two that a study shares.
MAIN, PILOT, REFERENCE = "main", "pilot", "reference"
_LEFT_OUT: dict[Kind, Any] = {"estimate": {"study": True}, "study": {"study": {"figure"}}}
# Snakemake fills in its wildcards and its path variables wherever they are in a path.
# It also takes a name that ends in twenty repeats for an endless recursion of its rules.
_UNFIT_NAME = re.compile(r"[{}]|<\w+>|(.+)\1{19}$")
# A file's name may have 255 bytes, and the names of results add to the campaign's.
_LONGEST_NAME = 200
_EARLIER = "earlier.json"


def home_of(name: str, results: Path = RESULTS) -> Path:
    """Return the folder of the campaign with this name, if a folder can have that name."""
    if not name.strip(".") or len(os.fsencode(name)) > _LONGEST_NAME:
        raise InputError(
            f"{name!r} cannot name a campaign's results. Rename the file, with at most"
            f" {_LONGEST_NAME} bytes that are not all dots."
        )
    return results / "campaigns" / name


def results_of(home: Path) -> Path:
    return home.parents[1]


def result_path(name: str, kind: Kind, results: Path = RESULTS) -> Path:
    return results / f"{name}_{RESULT_SUFFIX[kind]}"


def seed_of(campaign: Campaign, replicate: str) -> list[int]:
    """Return the start of every seed that the replicate uses."""
    shared = (MAIN, PILOT, REFERENCE)
    number = shared.index(replicate) if replicate in shared else len(shared) + int(replicate)
    return [number, campaign.seed]


@dataclass(frozen=True)
class Snapshot:
    """source      the campaign file.
    replicates  of a study, as its file states them; an option may have changed the campaign's.
    shapes      of the inputs, as in `Layout`, like `whole` and `words`.
    version     the simulator now.
    simulators  the keys whose runs count as this simulator's; new runs go under the first.
    levels      the key of each level.
    stream      the key of the inputs' distribution and the seed.
    fit_code    the key of the code that makes a result of the runs.
    stops       how often the campaign has stopped because runs failed.
    forgiven    failures from before this stop are tried again.
    edited      what changed since the last version that has runs.
    """

    home: Path
    kind: Kind
    source: str
    campaign: Campaign
    replicates: int | None
    shapes: dict[str, list[int]]
    version: Version
    simulators: list[str]
    levels: list[str]
    stream: str
    fit_code: str
    stops: int
    forgiven: int
    edited: str | None
    whole: Sequence[str] = ()
    words: dict[str, list[Any]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.home.name

    @property
    def path(self) -> Path:
        return self.home / f"{self.kind}.json"

    @cached_property
    def layout(self) -> Layout:
        shapes = {name: tuple(shape) for name, shape in self.shapes.items()}
        return Layout(shapes, tuple(self.whole), self.words)

    @property
    def simulator(self) -> Simulator:
        assert self.campaign.simulator is not None
        return self.campaign.simulator

    @property
    def resources(self) -> list[Resources]:
        return self.campaign.resources or [Resources()] * len(self.levels)

    @property
    def failure_settings(self) -> list[Any]:
        """These settings decide whether a failed run is tried again."""
        return [self.forgiven, self.simulator.timeout, self.simulator.retries]

    @cached_property
    def aim(self) -> dict[str, Any]:
        """This is all that a plan depends on, but for the simulator and the stream."""
        campaign = self.campaign
        stated = {"costs", "budget", "tolerance", "relative_tolerance"}
        steering = [asdict(request) for request in campaign.steering]
        # Only a tolerance makes a finished plan depend on a curve's places.
        placed = campaign.tolerance or campaign.relative_tolerance
        curves = {
            name: [curve.over, placed and key(curve.at)] for name, curve in campaign.gridded.items()
        }
        observed = {name: it.model_dump_json() for name, it in campaign.observations.items()}
        return campaign.model_dump(include=stated) | {
            **(campaign.model_dump(include={"limit"}) if campaign.limit else {}),
            **({"curves": curves} if curves else {}),
            **({"statistics": steering} if steering else {}),
            **({"observations": key(observed)} if observed else {}),
            "levels": self.levels,
            "inputs": self.layout.columns,
            "outputs": self.simulator.outputs,
            "estimator": campaign.estimator.options(),
            "plan": campaign.plan.model_dump(exclude_defaults=True),
            **input_kind(campaign).aim,
        }

    @property
    def identity(self) -> str:
        """This is the key of all that the result depends on."""
        stored = self.stored()
        return key([stored[name] for name in ("campaign", "version", "simulators", "stream")])

    def dependencies(self) -> Dependencies:
        return Dependencies(self.home, self.campaign, self.shapes)

    def run_folders(self, replicate: str = "") -> list[Path]:
        folders = [_runs(self.home, name, self.kind, self.stream) for name in self.simulators]
        return [folder if replicate == MAIN else folder / replicate for folder in folders]

    def earlier_folders(self) -> list[Path]:
        """List the runs of the distributions that this campaign had before, the latest first."""
        record = self.run_folders()[0] / _EARLIER
        streams = read_json(record)["streams"] if record.is_file() else []
        return [
            _runs(self.home, name, self.kind, stream)
            for stream in streams
            for name in self.simulators
        ]

    def elsewhere(self, path: Path) -> list[Path]:
        """List what the other campaigns have in the place of this file or folder."""
        inside = path.relative_to(self.home)
        others = (home / inside for home in sorted(self.home.parent.glob("*")) if home != self.home)
        return [other for other in others if os.access(other, os.R_OK)]

    @property
    def next_stop(self) -> Path:
        return self.run_folders()[0] / f"stop_{self.stops + 1}.json"

    @property
    def batches_lock(self) -> Path:
        """The running batches share this lock, so that a plan can wait for them all."""
        return self.home / "batches.lock"

    def chain_path(self, replicate: str, chain: int) -> Path:
        sampler = key(self.stream, PosteriorKind(self.campaign).sampler.draws)
        return self.home / "draws" / sampler / replicate / f"chain_{chain}.npz"

    def seed(self, replicate: str) -> list[int]:
        return seed_of(self.campaign, replicate)

    def stored(self) -> dict[str, Any]:
        content = {own.name: getattr(self, own.name) for own in fields(self)[2:]}
        settings = self.campaign.model_dump(exclude_defaults=True, exclude=_LEFT_OUT[self.kind])
        if not settings.get("study", True):
            del settings["study"]
        return content | {"campaign": settings, "version": asdict(self.version)}


def take_snapshot(
    source: Path, kind: Kind, replicates: object = None, results: Path = RESULTS
) -> Snapshot:
    """Read a campaign file, and refuse it if it is wrong. `replicates` overrides the file's."""
    stated = load_campaign(source, need=kind)
    if _UNFIT_NAME.search(source.stem) or not source.stem.isprintable():
        raise InputError(
            f"Snakemake cannot take the name {source.stem!r}. Rename the file, without braces,"
            " angle brackets, invisible characters or long repeats."
        )
    campaign = with_replicates(stated, replicates)
    snapshot = snapshot_of(campaign, home_of(source.stem, results), str(source), kind)
    return replace(snapshot, replicates=stated.study.replicates if kind == "study" else None)


def snapshot_of(campaign: Campaign, home: Path, source: str, kind: Kind = "estimate") -> Snapshot:
    """Take the snapshot of a checked campaign, whose files go to `home`."""
    assert campaign.simulator is not None
    layout = _layout(home, campaign)
    dependencies = Dependencies(home, campaign, layout.shapes)
    version, versions = dependencies.resolved(current_version(campaign)), dependencies.versions
    earlier = versions.before(version)
    simulators = versions.equals(version.simulator)
    stream = stream_key(campaign)
    runs = _runs(home, simulators[0], kind, stream)
    return Snapshot(
        home=home,
        kind=kind,
        source=source,
        campaign=campaign,
        replicates=None,
        shapes={name: list(shape) for name, shape in layout.shapes.items()},
        whole=list(layout.whole),
        words=layout.words,
        version=version,
        simulators=simulators,
        levels=[versions.original(level) for level in version.levels.values()],
        stream=stream,
        fit_code=fit_code(),
        stops=forgiven(runs, 0),
        forgiven=forgiven(runs, campaign.simulator.max_failed_share),
        edited=dependencies.edits(earlier, version) if earlier else None,
    )


def forgiven(runs: Path, share: float) -> int:
    """Find the last stop in this folder after which failed runs are tried again.

    A user who answers a stop by allowing a larger `share` of failures does not want that.
    """
    stops = map(read_json, runs.glob("stop_*.json"))
    return max((stop["number"] for stop in stops if stop["share"] >= share), default=0)


def save_snapshot(snapshot: Snapshot) -> None:
    """Only the holder of the campaign's lock may call this."""
    record_version(snapshot)
    if last := _before_new_inputs(snapshot):
        streams = [folder.name.partition("-")[2] for folder in last.earlier_folders()]
        streams = list(dict.fromkeys([last.stream, *streams]))
        write_json(snapshot.run_folders()[0] / _EARLIER, {"streams": streams})
    write_json(snapshot.path, snapshot.stored())


def _before_new_inputs(snapshot: Snapshot) -> Snapshot | None:
    """Give the last snapshot, if its runs can serve this one, whose distributions are new.

    Another seed asks for an independent campaign, and only the default fit takes such runs well.
    """
    campaign, folders = snapshot.campaign, snapshot.run_folders()
    if snapshot.kind == "study" or not snapshot.path.is_file():
        return None
    last = read_snapshot(snapshot.home, snapshot.kind)
    new = last.stream != snapshot.stream and not any(any(own.glob("*.npz")) for own in folders)
    alike = (
        last.layout.signature == snapshot.layout.signature
        and last.campaign.seed == campaign.seed
        and last.simulators[0] in snapshot.simulators
    )
    fitted = campaign.estimator.method == "auto" and convert.rule(campaign) == "adaptive"
    return last if new and alike and fitted and campaign.inputs and last.campaign.inputs else None


def record_version(snapshot: Snapshot) -> None:
    """Note that the simulator's present version is started, and keep the records that led to it."""
    dependencies = snapshot.dependencies()
    dependencies.versions.record(snapshot.version)
    dependencies.resolved(current_version(snapshot.campaign))
    dependencies.copy_from_others()
    dependencies.adopt_unwatched_runs(snapshot.version, snapshot.layout.words)


def started(home: Path) -> list[Kind]:
    return [kind for kind in RESULT_SUFFIX if (home / f"{kind}.json").is_file()]


def read_snapshot(home: Path, kind: Kind, source: Path | None = None) -> Snapshot:
    path = home / f"{kind}.json"
    if not path.is_file():
        command = "run" if kind == "estimate" else "study"
        raise InputError(
            f"{home.name} has not been started in this folder. Start it with `mlcf {command}`, or"
            " go to the folder that holds its `results`."
        )
    stored: dict[str, Any] = read_json(path) | ({"source": str(source)} if source else {})
    campaign = Campaign.model_validate(stored["campaign"]).located(Path(stored["source"]).parent)
    stored |= {"campaign": campaign, "version": Version(**stored["version"])}
    return Snapshot(home=home, kind=kind, **stored)


def _runs(home: Path, simulator: str, kind: Kind, stream: str) -> Path:
    return home / "runs" / simulator / f"{kind}-{stream}"


def _layout(home: Path, campaign: Campaign) -> Layout:
    """A posterior's layout is kept, because Stan takes a while to read a model."""
    kind = input_kind(campaign)
    if not isinstance(kind, PosteriorKind):
        return kind.layout()
    kept = home / "draws" / f"{kind.model_key()}.json"
    shapes = read_json(kept)["shapes"] if kept.is_file() else kind.layout().shapes
    factory.check(convert.simulator_spec(campaign), list(shapes), campaign.levels)
    write_json(kept, {"shapes": {name: list(shape) for name, shape in shapes.items()}})
    return Layout({name: tuple(shape) for name, shape in shapes.items()})


def has_changed(stored: Snapshot, source: Path) -> bool:
    """Say whether this campaign file, or a file that it names, would now give another result."""
    replicates = last_replicates(stored, source) if stored.kind == "study" else None
    now = take_snapshot(source, stored.kind, replicates, results_of(stored.home))
    # A UM-Bridge server takes its inputs by position.
    reordered = now.simulator.umbridge is not None and now.layout.columns != stored.layout.columns
    return reordered or now.identity != stored.identity


def last_replicates(stored: Snapshot, source: Path) -> int:
    """Return the replicates that a study last ran with, unless its file states others now."""
    stated = load_campaign(source, need="study").study.replicates
    return stored.campaign.study.replicates if stated == stored.replicates else stated


def notices(snapshot: Snapshot) -> list[str]:
    """List what the user should know at this start, while there is time to stop it."""
    doubts = [f"Warning: {doubt}" for doubt in input_kind(snapshot.campaign).warnings()]
    return [*doubts, *_why_new_runs(snapshot)]


def _why_new_runs(snapshot: Snapshot) -> list[str]:
    if snapshot.edited and not Versions(snapshot.home / "runs").has_seen(snapshot.version):
        way_back = " If the edit changes no result, stop and declare that with `mlcf harmless`."
        return [
            f"The simulator was edited ({snapshot.edited}), so it is run again. The earlier runs"
            f" are kept.{'' if snapshot.simulator.function else way_back}"
        ]
    if snapshot.kind == "study" or not snapshot.path.is_file():
        return []
    last, method = read_snapshot(snapshot.home, snapshot.kind), snapshot.campaign.estimator.method
    if _before_new_inputs(snapshot):
        return ["A distribution changed. The earlier runs that lie within it are used again."]
    if last.stream != snapshot.stream:
        return ["The inputs or the seed changed, so new runs are made. The earlier runs are kept."]
    if method in convert.AVERAGING and convert.rule(last.campaign) == "adaptive":
        return [
            f"The method {method} cannot use the runs at chosen points. They are kept, and new"
            " runs are made in their place."
        ]
    return []
