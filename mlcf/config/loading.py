"""From a campaign's name or file to a checked `Campaign`, with its values as they were typed.

A level's settings are part of the key of its runs. So a word, such as `off` or `007`, becomes
text and thereby another level than `false` or `7`. A number in another spelling, such as `1e-3`,
stays the level that it was, and only `simulator.spellings` knows how to write it.
"""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mlcf.config import convert
from mlcf.config.checks import MAX_REPLICATES, Need, checks
from mlcf.config.keys import FORMAT_VERSION, Campaign
from mlcf.config.observations import with_measurements
from mlcf.config.validation import Mistakes, replaced, validate
from mlcf.config.yaml_text import Document, Place, read_document
from mlcf.core.errors import InputError
from mlcf.inputs.statement.reading import is_number
from mlcf.simulators.program import placeholders
from mlcf.simulators.program.command import level_name, texts_to_fill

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
    campaign = with_measurements(campaign, mistakes)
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


_LEADING_ZERO = re.compile(r"[+-]?0\d+")
_THOUSANDS = re.compile(r"[+-]?\d{1,3}(_\d{3})+(\.\d*)?")


def with_typed_words(document: Document) -> dict[str, Any]:
    """The content, in which a constant or a choice such as `NO` or `007` is that word."""

    def word(value: Any, typed: str) -> Any:
        plain = isinstance(value, bool) and typed.lower() in ("true", "false")
        return typed if _is_word(value, typed) and not plain else value

    content = document.content
    for key in ("inputs", "design_variables"):
        for name, stated in content[key].items() if isinstance(content.get(key), dict) else ():
            place: Place = (key, name)
            if isinstance(stated, dict):
                place, stated = (*place, "values"), stated.get("values")
            content = replaced(content, place, _each(stated, place, document, word))
    simulator = content.get("simulator")
    patterns = simulator.get("patterns") if isinstance(simulator, dict) else None
    for name, pattern in patterns.items() if isinstance(patterns, dict) else ():
        place = ("simulator", "patterns", name)
        content = replaced(content, place, _each(pattern, place, document, word))
    return content


def with_typed_settings(campaign: Campaign, document: Document) -> Campaign:
    """The campaign, with each setting that a program is given as it stands in the file."""
    if campaign.simulator is None or campaign.simulator.command is None or not document.root:
        return campaign
    texts: list[str] = []
    with contextlib.suppress(OSError, ValueError):  # The checks report these.
        texts = list(texts_to_fill(convert.simulator_spec(campaign)).values())
    known = {name for settings in campaign.levels for name in settings}
    uses = [(it, text) for text in texts for it in placeholders.find(text, known)]
    used = {it.name for it, _ in uses}
    bare = {it.name for it, _ in uses if not it.form}
    in_a_name = {it.name for it, text in uses if not it.form and _is_in_a_name(it, text)}

    def setting(name: str) -> Callable[[Any, str], Any]:
        def read(value: Any, typed: str) -> Any:
            if is_number(value) and name not in bare:
                return value
            renamed = name in in_a_name and _spelling(value, typed) != value
            return typed if renamed or _is_word(value, typed) else value

        return read

    levels, spellings = [], dict(campaign.simulator.spellings)
    for number, stated in enumerate(campaign.levels):
        settings, spelled = dict(stated), {}
        for name in used & stated.keys():
            place = ("levels", number, name)
            settings[name] = _each(stated[name], place, document, setting(name))
            text = _each(settings[name], place, document, _spelling)
            if name in bare and text != settings[name]:
                spelled[name] = text
        levels.append(settings)
        if spelled:
            spellings[level_name(settings)] = spelled
    simulator = campaign.simulator.model_copy(update={"spellings": spellings})
    return campaign.model_copy(update={"levels": levels, "simulator": simulator})


def _each(value: Any, place: Place, document: Document, read: Callable[[Any, str], Any]) -> Any:
    """Apply `read` to a single value and its text, or to each of a list's."""
    if isinstance(value, list):
        return [_each(item, (*place, i), document, read) for i, item in enumerate(value)]
    typed = document.typed(place)
    return read(value, typed) if typed else value


def _is_word(value: Any, typed: str) -> bool:
    if not is_number(value):
        return isinstance(value, str) or typed != json.dumps(value, default=str)
    return bool(_LEADING_ZERO.fullmatch(typed)) or (
        "_" in typed and not _THOUSANDS.fullmatch(typed)
    )


def _spelling(value: Any, typed: str) -> Any:
    """A number's text, if that is not Python's. Few programs could read 10_000 or .inf."""
    other = is_number(value) and typed != str(value) and not re.search("_|inf", typed)
    return typed if other else value


def _is_in_a_name(placeholder: placeholders.Placeholder, text: str) -> bool:
    """As in `mesh_{size}.msh`, where 1.10 and 1.1 are different files."""
    start, end = placeholder.start, placeholder.start + len(placeholder.text)
    before, after = text[max(0, start - 2) : start], text[end : end + 2]
    return bool(
        re.search(r"(?<!-)[^\W\d]$|\w[-/]$", before) or re.match(r"[_/]\w|\.[^\W\d]", after)
    )
