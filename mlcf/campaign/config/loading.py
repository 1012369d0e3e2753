"""From a campaign's name or file to a checked `Campaign`."""

from __future__ import annotations

import difflib
import types
import typing
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from mlcf.campaign.config.checks import MAX_REPLICATES, Need, check
from mlcf.campaign.config.keys import FORMAT_VERSION, Campaign
from mlcf.campaign.config.yaml_text import read_yaml
from mlcf.core.errors import InputError

_PACKAGE = Path(__file__).parents[2]
# A wheel carries the workflow and the paper's campaigns; a checkout has them beside the package.
BUNDLE = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
CAMPAIGNS = Path("config", "campaigns")


def find_campaign(given: str | Path, *, by_name: bool = False) -> Path:
    """The file that a path, or the name of a local or a bundled campaign, stands for."""
    folders = (CAMPAIGNS, Path(), BUNDLE / CAMPAIGNS)
    named = [folder / f"{given}.{suffix}" for folder in folders for suffix in ("yaml", "yml")]
    for path in named if by_name else (Path(given), *named):
        if path.is_file():
            return path.absolute()
    bundled = ", ".join(sorted(path.stem for path in (BUNDLE / CAMPAIGNS).glob("*.yaml")))
    raise InputError(
        f"There is no campaign file {given}. Give the path of a YAML file or a bundled campaign"
        f" ({bundled}), or write a first one with `mlcf init`."
    )


def campaign_name(given: str | Path) -> str:
    """The name under which a campaign's results are kept, even if its file is gone."""
    path = Path(given)
    return path.stem if path.is_file() or path.suffix in (".yaml", ".yml") else path.name


def load_campaign(given: str | Path, *, need: Need = "estimate") -> Campaign:
    """Read a campaign, and refuse it unless it has all that `need` takes."""
    path = find_campaign(given)
    try:
        campaign = _validate(read_yaml(path)).located(path.parent)
        check(campaign, need)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None
    return campaign


def with_replicates(campaign: Campaign, replicates: object) -> Campaign:
    """With the number of replicates that an option gives, if it does."""
    if replicates is None:
        return campaign
    if not (str(replicates).isdecimal() and 1 <= int(str(replicates)) <= MAX_REPLICATES):
        raise InputError(f"`replicates` should be from 1 to {MAX_REPLICATES:,}, not {replicates}.")
    study = campaign.study.model_copy(update={"replicates": int(str(replicates))})
    return campaign.model_copy(update={"study": study})


def _validate(content: Any) -> Campaign:
    if not isinstance(content, dict):
        raise InputError("Expected keys such as `inputs:`. `mlcf init` writes an example.")
    if content.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(
            f"`format_version` is {content['format_version']!r}, and this mlcf reads"
            f" {FORMAT_VERSION}. Upgrade mlcf."
        )
    try:
        return Campaign.model_validate(content)
    except ValidationError as error:
        problems: dict[str, list[str]] = {}
        for detail in error.errors():
            key, problem = _explain(detail)
            problems.setdefault(key, []).append(problem)
        lines = [
            f"`{key}` {', or '.join(dict.fromkeys(found))}." for key, found in problems.items()
        ]
        raise InputError("\n".join(lines[:10])) from None


def _explain(detail: ErrorDetails) -> tuple[str, str]:
    key, section = _locate(detail["loc"])
    if detail["type"] == "extra_forbidden":
        known = list(section.model_fields)
        typed = str(detail["loc"][-1]).lower()
        if close := difflib.get_close_matches(typed, known, n=1):
            return key, f"is not a known key. Replace it with `{close[0]}`, or remove it"
        return key, f"is not a known key. Remove it, or use one of: {', '.join(known)}"
    if detail["type"] == "missing":
        return key, "is missing. Add it"
    if detail["type"] in ("model_type", "dict_type"):
        wanted = "should hold keys and values, as in `{key: value}`"
    else:
        wanted = detail["msg"].removeprefix("Input ").removeprefix("Value error, ")
    return key, f"{wanted.split(', unable to')[0]} (it is {str(detail['input'])[:60]!r})"


def _locate(location: tuple[int | str, ...]) -> tuple[str, type[BaseModel]]:
    """The key as the user wrote it, without the names of union members, and its section."""
    key = ""
    section: type[BaseModel] = Campaign
    annotation: Any = Campaign
    for part in location:
        if typing.get_origin(annotation) in (types.UnionType, typing.Union):
            members = [m for m in typing.get_args(annotation) if m is not type(None)]
            if len(members) > 1:
                break
            annotation = members[0]
        key += f"[{part}]" if isinstance(part, int) else f".{part}"
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            section = annotation
            field = section.model_fields.get(str(part))
            annotation = field.annotation if field else Any
        else:
            annotation = (typing.get_args(annotation) or (Any,))[-1]
    return key.removeprefix("."), section
