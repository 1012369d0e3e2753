"""Draws and scores of a Stan posterior, from either back end."""

from mlcf.inputs.stan.chains import Chain, sample_chain
from mlcf.inputs.stan.density import layout, log_density_gradient, scores, unconstrain
from mlcf.inputs.stan.model import Sampler, StanModel, model_files

__all__ = [
    "Chain",
    "Sampler",
    "StanModel",
    "layout",
    "log_density_gradient",
    "model_files",
    "sample_chain",
    "scores",
    "unconstrain",
]
