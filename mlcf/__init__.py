"""Multilevel control functionals: the mean of an expensive simulator, with an error bar."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mlcf.core.errors import CampaignError, InputError

if TYPE_CHECKING:
    from mlcf.campaign.snakemake import snakefile
    from mlcf.core.level import Level
    from mlcf.engine.api import run
    from mlcf.results.fitting import load
    from mlcf.results.result import Result, estimate

__version__ = "0.3.0"
__all__ = ["CampaignError", "InputError", "Level", "Result", "estimate", "load", "run", "snakefile"]

# Loaded on first use, so that a job that only runs the simulator does not wait for SciPy.
_HOMES = {
    "estimate": "results.result",
    "load": "results.fitting",
    "Level": "core.level",
    "Result": "results.result",
    "run": "engine.api",
    "snakefile": "campaign.snakemake",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mlcf' has no attribute {name!r}")
    return getattr(import_module(f"mlcf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
