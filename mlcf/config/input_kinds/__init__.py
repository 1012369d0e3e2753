"""The ways in which a campaign file gives its inputs. A new one is a module and a line here."""

from __future__ import annotations

from collections.abc import Iterator

from mlcf.config.input_kinds.base import InputKind, is_seeded
from mlcf.config.input_kinds.population import PopulationKind
from mlcf.config.input_kinds.posterior import PosteriorKind
from mlcf.config.input_kinds.stated import StatedKind
from mlcf.config.keys import Campaign

_KINDS: dict[str, type[InputKind]] = {
    "inputs": StatedKind,
    "population": PopulationKind,
    "posterior": PosteriorKind,
}


def input_kind(campaign: Campaign) -> InputKind:
    if given := _given(campaign):
        return _KINDS[given[-1]](campaign)
    return StatedKind(campaign) if is_seeded(campaign) else InputKind(campaign)


def input_mistakes(campaign: Campaign, *, needed: bool = True) -> Iterator[str]:
    """Each starts with its key. A table whose rows carry their scores has no `needed` inputs."""
    given = _given(campaign)
    if len(given) > 1 or not (given or is_seeded(campaign) or not needed):
        yield (
            f"`{given[-1] if given else 'inputs'}`: give exactly one of `inputs`, `population` and"
            " `posterior`, as in `inputs: {x: {distribution: normal, mean: 0, sd: 1}}`. A simulator"
            " whose only randomness is its seed needs none, but `simulator.seed: true`."
        )
        return
    if campaign.correlations and not campaign.inputs:
        yield "`correlations` is for stated `inputs`. Add them, or remove it."
    yield from input_kind(campaign).mistakes()


def _given(campaign: Campaign) -> list[str]:
    return [key for key in _KINDS if getattr(campaign, key)]
