"""One chain of a posterior."""

from __future__ import annotations

from pathlib import Path

from mlcf.campaign import streams
from mlcf.campaign.snapshot import kind_of, read_snapshot


def chain(home: Path, output: Path, replicate: str, number: str) -> None:
    streams.sample(read_snapshot(home, kind_of(replicate)), replicate, int(number))
