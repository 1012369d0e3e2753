"""Entries of `statistics` that do not describe one statistic of the campaign's outputs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import get_args

from mlcf.config.keys import Campaign, Statistic
from mlcf.core.errors import InputError
from mlcf.statistics.requests import Kind


def statistics(campaign: Campaign) -> Iterator[str]:
    for name, statistic in campaign.statistics.items():
        if fault := _fault(name, statistic, campaign):
            yield fault


def _fault(name: str, statistic: Statistic, campaign: Campaign) -> str | None:
    key = f"statistics.{name}"
    if sum(getattr(statistic, kind) is not None for kind in get_args(Kind)) != 1:
        return f"`{key}` needs exactly one of `sd`, `quantile`, `probability` and `sensitivity`."
    request = statistic.request(name)
    if statistic.quantile is not None and not 0 < statistic.quantile < 1:
        return f"`{key}.quantile` should be between 0 and 1, such as 0.99 for 99%."
    if statistic.of is not None and request.kind != "quantile":
        return f"`{key}.of` is only for a quantile. Remove it."
    if request.kind == "sensitivity" and request.relative_tolerance is not None:
        return f"`{key}.relative_tolerance` cannot be met by an index of 0. Give `tolerance`."
    if request.kind == "sensitivity" and request.steers and not campaign.inputs:
        return (
            f"`{key}.tolerance` cannot be met, as Sobol indices have no meaning without stated"
            " `inputs`. Remove it."
        )
    try:
        elements = [output for output in request.named if "[" in output]
    except InputError as error:
        return f"`{key}.probability` is not understood. {error}"
    # Outputs that the campaign does not list are checked after the first runs.
    if campaign.simulator and (listed := campaign.simulator.outputs):
        try:
            request.outputs([*listed, *(campaign.simulator.patterns or ()), *elements])
        except InputError as error:
            return str(error)
    return None
