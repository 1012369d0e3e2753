"""`posterior`: a Stan model, its data and the sampler's settings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlcf.config import keys
from mlcf.config.input_kinds.base import Draws, InputKind
from mlcf.inputs import stan
from mlcf.inputs.layout import Layout
from mlcf.store.files import checksum, key

if TYPE_CHECKING:
    from mlcf.inputs.model import InputModel

_BUILD = Path("results", "stan")
_PACKAGES = {"stanli": "stanli", "cmdstan": "cmdstanpy"}


class PosteriorKind(InputKind):
    @property
    def section(self) -> keys.Posterior:
        assert self.campaign.posterior is not None
        return self.campaign.posterior

    @property
    def stan_model(self) -> stan.StanModel:
        section, folder = self.section, self.campaign.folder
        return stan.StanModel(
            stan=folder / section.stan,
            data=folder / section.data if section.data else None,
            backend=section.backend,
            executable=folder / section.executable if section.executable else None,
            build=_BUILD.absolute(),
            inits=section.inits,
        )

    @property
    def sampler(self) -> stan.Sampler:
        return stan.Sampler(
            **{it.name: getattr(self.section, it.name) for it in fields(stan.Sampler)}
        )

    def model_key(self) -> str:
        files = stan.model_files(self.stan_model)
        return key({label: checksum(path) for label, path in files.items()})

    def model(self, draws: Draws | None = None) -> InputModel:
        from mlcf.inputs.kinds import Posterior

        return Posterior(draws, self.section.chains * self.section.draws)

    def layout(self) -> Layout:
        return stan.layout(self.stan_model)

    def identity(self) -> list[Any]:
        settings = {"backend", "warmup", "metric", "adapt_delta", "inits"}
        return [self.model_key(), self.section.model_dump(include=settings)]

    def files(self) -> dict[str, Path]:
        return {f"stan/{label}": it for label, it in stan.model_files(self.stan_model).items()}

    def mistakes(self) -> Iterator[str]:
        for name in ("stan", "data", "executable"):
            given = getattr(self.section, name)
            if given is not None and not (path := self.campaign.folder / given).is_file():
                yield (
                    f"`posterior.{name}`: there is no file {path}. Give its path relative to the"
                    " campaign file."
                )

    def refusal(self, method: str) -> str | None:
        return "mlbq needs stated inputs. For a posterior, use auto." if method == "mlbq" else None

    @property
    def chains(self) -> int:
        return self.section.chains

    @property
    def draw_cost(self) -> float:
        return self.section.draw_cost

    @property
    def aim(self) -> dict[str, Any]:
        return {"chains": [self.chains, self.section.draws], "draw_cost": self.draw_cost}

    @property
    def packages(self) -> list[str]:
        return [_PACKAGES[self.section.backend]]
