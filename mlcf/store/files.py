"""Stored files: written whole or not at all, stamped with a format version, named by content."""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import yaml
from numpy.typing import NDArray

from mlcf.core.errors import CampaignError, InputError

FORMAT_VERSION = 1
STAMP = {"format_version": FORMAT_VERSION}
# Snakemake reads each plan many times, and the loader in C is ten times as quick.
_SAFE_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

Arrays = Mapping[str, NDArray[Any]]


def key(*parts: Any) -> str:
    """A short name for these JSON values, whatever the order of their keys."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextlib.contextmanager
def writing_whole(path: Path) -> Iterator[BinaryIO]:
    """A file under a name that no other writer has, on any host. Once whole, it becomes `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes) -> None:
    with writing_whole(path) as file:
        file.write(content)


def check_stamp(content: Any, path: Path | str) -> dict[str, Any]:
    """The content without its stamp."""
    if not isinstance(content, dict) or "format_version" not in content:
        raise _damaged(path)
    if content["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {content['format_version']}, and this mlcf reads version"
            f" {FORMAT_VERSION}. Upgrade mlcf."
        )
    return {name: value for name, value in content.items() if name not in STAMP}


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """An unchanged file keeps its date, so that Snakemake sees no change."""
    text = (json.dumps({**STAMP, **content}, indent=1) + "\n").encode()
    if not path.is_file() or path.read_bytes() != text:
        write_whole(path, text)


def read_json(path: Path) -> dict[str, Any]:
    try:
        return check_stamp(json.loads(path.read_bytes()), path)
    except (json.JSONDecodeError, UnicodeDecodeError):
        raise _damaged(path) from None


def write_plan(path: Path, content: Mapping[str, Any]) -> None:
    """YAML, for people to read."""
    plain = json.loads(json.dumps({**STAMP, **content}, default=lambda value: value.tolist()))
    text = yaml.safe_dump(plain, sort_keys=False, default_flow_style=None, allow_unicode=True)
    write_whole(path, text.encode())


def read_plan(path: Path) -> dict[str, Any]:
    try:
        return check_stamp(yaml.load(path.read_bytes(), _SAFE_LOADER), path)
    except yaml.YAMLError:
        raise _damaged(path) from None


def write_arrays(path: Path, arrays: Arrays, about: Mapping[str, Any]) -> None:
    """An .npz file, whose member `about` is JSON."""
    members: dict[str, Any] = {**arrays, "about": json.dumps({**STAMP, **about}).encode()}
    content = io.BytesIO()
    np.savez(content, **members)
    write_whole(path, content.getvalue())


def read_arrays(path: Path, members: tuple[str, ...] = ("",)) -> tuple[Arrays, dict[str, Any]]:
    """The arrays whose names start with one of `members`, and `about`."""
    try:
        with np.load(path) as file:
            about = json.loads(file["about"].item())
            arrays = {it: file[it] for it in file if it != "about" and it.startswith(members)}
    except (zipfile.BadZipFile, EOFError, KeyError, ValueError):
        raise _damaged(path) from None
    return arrays, check_stamp(about, path)


def _damaged(path: Path | str) -> CampaignError:
    return CampaignError(
        f"{path} is damaged. Restore it from a backup, or delete it to have it made again."
    )
