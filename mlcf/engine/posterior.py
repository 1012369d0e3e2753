"""A posterior's parameters as the simulator gets them, taken to the scale that the fit works on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mlcf.campaign.config.input_kinds.posterior import PosteriorKind
from mlcf.campaign.snapshot import Snapshot
from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.inputs import stan
from mlcf.store.files import checksum


@dataclass(frozen=True)
class Parameters:
    """`files` has the checksums of the model's files, as they were when it was sampled."""

    model: stan.StanModel
    columns: list[str]
    files: dict[str, str]

    @classmethod
    def of(cls, snapshot: Snapshot) -> Parameters | None:
        if snapshot.campaign.posterior is None:
            return None
        model = PosteriorKind(snapshot.campaign).stan_model
        return cls(model, snapshot.layout.columns, _checksums(model))

    def unconstrained(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """The points on Stan's unconstrained scale, and their scores."""
        natural = np.atleast_1d(np.asarray(points, dtype=float))
        if natural.ndim == 1:
            natural = natural[:, None] if len(self.columns) == 1 else natural[None]
        if natural.shape[1:] != (len(self.columns),) or not np.isfinite(natural).all():
            raise InputError(
                "points should be finite numbers, in a column for each of"
                f" {', '.join(self.columns)}, but have shape {np.shape(points)}."
            )
        if not self.model.stan.is_file() or _checksums(self.model) != self.files:
            raise InputError(
                f"A prediction needs {self.model.stan} and its data as they were in the campaign."
                " Put them back, or run the campaign again."
            )
        x = stan.unconstrain(self.model, natural)
        return x, stan.scores(self.model, x)


def _checksums(model: stan.StanModel) -> dict[str, str]:
    files = stan.model_files(model).items()
    return {label: checksum(path) for label, path in files if path.is_file()}
