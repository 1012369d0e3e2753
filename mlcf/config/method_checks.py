"""Estimators, rules and designs that do not go with each other, or with the inputs."""

from __future__ import annotations

from collections.abc import Iterator

from mlcf.config import convert
from mlcf.config.input_kinds import input_kind
from mlcf.config.keys import Campaign, Estimator


def estimator(key: str, stated: Estimator, campaign: Campaign) -> Iterator[str]:
    terms = convert.goal(campaign).levels
    if campaign.simulator and max(stated.kernel_levels or [0]) >= terms:
        yield f"`{key}.kernel_levels` should hold numbers of `levels`, from 0 to {terms - 1}."
    if stated.method == "mlbq" and stated.kernel != "squared_exponential":
        yield (
            f"`{key}.kernel`: the method mlbq cannot use the kernel {stated.kernel}, only"
            " squared_exponential. Remove the kernel, or use the method mlcf."
        )
    if refusal := input_kind(campaign).refusal(stated.method):
        yield f"`{key}.method`: {refusal}"


def rule(key: str, name: str, stated: Estimator, campaign: Campaign) -> Iterator[str]:
    kind = input_kind(campaign)
    if (refusal := kind.refusal(name)) and not kind.refusal(stated.method):
        yield f"`{key}`: {refusal}"
    if name == "adaptive" and stated.method in convert.AVERAGING:
        yield (
            f"`{key}`: the method {stated.method} needs random points, and adaptive ones are"
            " chosen. Set it to mlmc or mlcf."
        )


def design(key: str, name: str, campaign: Campaign) -> Iterator[str]:
    if input_kind(campaign).chains and name != "iid":
        yield f"`{key}` is for stated inputs, not a posterior. Remove it."
