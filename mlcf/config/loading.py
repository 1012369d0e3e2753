"""From a campaign's name or file to a checked `Campaign`."""

from __future__ import annotations

import re
from pathlib import Path

from mlcf.config.as_typed import with_typed_settings, with_typed_words
from mlcf.config.checks import MAX_REPLICATES, Need, checks
from mlcf.config.keys import FORMAT_VERSION, Campaign
from mlcf.config.mistakes import Mistakes
from mlcf.config.validation import validate
from mlcf.config.yaml_text import Document, read_document
from mlcf.core.errors import InputError

_PACKAGE = Path(__file__).parents[1]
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
        return campaign_from(read_document(path), path.parent, need)
    except InputError as error:
        # An indented line belongs to the message above it.
        raise InputError(re.sub(r"(?m)^(?=\S)", lambda _: f"{path.name}: ", str(error))) from None
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None


def campaign_from(document: Document, folder: Path, need: Need = "estimate") -> Campaign:
    """The campaign with these keys, or one error that lists all their mistakes."""
    if not isinstance(document.content, dict):
        raise InputError("Expected keys such as `inputs:`. `mlcf init` writes an example.")
    if (version := document.content.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"`format_version` is {version!r}, and this mlcf reads {FORMAT_VERSION}. Upgrade mlcf."
        )
    mistakes = Mistakes(document)
    campaign = validate(with_typed_words(document), document, mistakes).located(folder)
    campaign = with_typed_settings(campaign, document)
    for check in checks(need):
        mistakes.gather(check, campaign)
    mistakes.raise_any()
    return campaign


def with_replicates(campaign: Campaign, replicates: object) -> Campaign:
    """With the number of replicates that an option gives, if it does."""
    if replicates is None:
        return campaign
    if not (str(replicates).isdecimal() and 1 <= int(str(replicates)) <= MAX_REPLICATES):
        raise InputError(f"`replicates` should be from 1 to {MAX_REPLICATES:,}, not {replicates}.")
    study = campaign.study.model_copy(update={"replicates": int(str(replicates))})
    return campaign.model_copy(update={"study": study})
