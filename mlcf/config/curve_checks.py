"""Entries of `curves` that cannot describe a curve."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from mlcf.config.keys import Campaign
from mlcf.core.errors import InputError


def curves(campaign: Campaign, *, study: bool) -> Iterator[str]:
    if study and campaign.curves:
        yield "`curves` is not for a study, which compares single numbers. Remove it."
    for name, curve in campaign.curves.items():
        key = f"curves.{name}"
        if curve.over in campaign.curves:
            yield f"`{key}.over` names a curve. Name the output that holds its grid, such as time."
        if curve.at == []:
            yield f"`{key}.at` is empty. List some places, or remove it."
        for first, second in [it for it in pairwise(curve.at or ()) if it[0] >= it[1]][:1]:
            yield f"`{key}.at` should be increasing, but {second:g} follows {first:g}. Sort it."
    for name, statistic in campaign.statistics.items():
        try:
            named = statistic.request(name).named
        except (InputError, StopIteration):
            continue
        if campaign.curves and not named:
            yield f"`statistics.{name}` should say which output it is `of`, as there are several."
        for output in [it for it in named if it.partition("[")[0] in campaign.lists][:1]:
            yield (
                f"`statistics.{name}` names {output!r}, which is part of a curve. A statistic is of"
                " a single number, so have the simulator give one too, such as the curve's peak."
            )
