"""Which families of models suit the inputs."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter

from mlcf.estimators.auto.posterior import posterior_families
from mlcf.estimators.auto.search import Families
from mlcf.estimators.auto.stated import StatedFamilies
from mlcf.estimators.gp.family import Family
from mlcf.estimators.gp.nodes import Centring
from mlcf.estimators.gp.tuning import Model
from mlcf.estimators.sample import Sample
from mlcf.inputs.model import InputModel


def families_of(inputs: InputModel, samples: Sequence[Sample]) -> Families:
    if inputs.marginals is None:
        return posterior_families(samples)
    independent = StatedFamilies(inputs.marginals, attrgetter("x"))
    return independent if inputs.nodes is None else _Centred(independent, Centring(inputs.nodes))


class _Centred:
    """The families of independent inputs, centred on the joint distribution of dependent ones."""

    def __init__(self, independent: Families, centring: Centring) -> None:
        self._independent, self._centring = independent, centring
        self.polynomial = centring.family(independent.polynomial)

    def kernels(self, count: int, polynomial: Model | None) -> list[Family]:
        return list(map(self._centring.family, self._independent.kernels(count, polynomial)))

    def sparse(self, sample: Sample, output: int) -> None:
        return None
