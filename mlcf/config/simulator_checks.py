"""Whether the simulator can be run on the campaign's inputs and levels."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from mlcf.config import convert
from mlcf.config.input_kinds import input_kind
from mlcf.config.keys import Campaign
from mlcf.core.errors import CampaignError, InputError
from mlcf.simulators import factory
from mlcf.simulators.program import placeholders
from mlcf.simulators.program.command import texts_to_fill
from mlcf.simulators.protocol import RunError

_TRIED_POINTS = 256


def simulator(campaign: Campaign) -> Iterator[str]:
    if campaign.simulator is None:
        yield "`simulator` is missing. Add `simulator: {python: file.py:function}`."
        return
    names = input_kind(campaign).names()
    yield from factory.mistakes(convert.simulator_spec(campaign), names, campaign.levels)


def inputs_reach_it(campaign: Campaign) -> Iterator[str]:
    """A posterior's values are not known yet, so its first runs have to show this."""
    if campaign.simulator is None or input_kind(campaign).names() is None:
        return
    with contextlib.suppress(InputError):  # The inputs' own check reports it.
        if campaign.simulator.umbridge:
            yield from _words_for_a_server(campaign)
        elif campaign.simulator.command:
            yield from _formats(campaign)


def _words_for_a_server(campaign: Campaign) -> Iterator[str]:
    for name, words in convert.input_layout(campaign).words.items():
        if any(isinstance(word, str) for word in words):
            yield (
                f"`inputs.{name}`: a UM-Bridge server takes numbers alone. Give each word a number,"
                " or put a word that does not vary in `levels`."
            )


def _formats(campaign: Campaign) -> Iterator[str]:
    """Try each format, and each index, on values that the inputs take."""
    layout = convert.input_layout(campaign)
    formatted = {
        (key, it.text): it
        for key, text in texts_to_fill(convert.simulator_spec(campaign)).items()
        for it in placeholders.find(text, layout.shapes)
        if it.name in layout.shapes and (it.form or it.index)
    }
    points = convert.input_model(campaign).sample(_TRIED_POINTS) if formatted else None
    if points is None:
        return
    rows = [layout.arguments(row) for row in points.x]
    for (key, text), it in formatted.items():
        try:
            written = {tuple(it.words(row)) for row in rows}
        except (RunError, CampaignError) as error:
            yield f"{key}: {str(error).rstrip('.')}. The values are those of `inputs.{it.name}`."
            continue
        if len(written) == 1 and len({repr(list(it.elements(row))) for row in rows}) > 1:
            yield (
                f"{key}: {text} writes every value of `inputs.{it.name}` as"
                f" {' '.join(written.pop()).strip()}. Give it more digits, or the format e."
            )
