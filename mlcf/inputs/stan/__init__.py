"""Draws and scores of a Stan posterior, from either back end."""

from mlcf.inputs.stan.backend import Sampler, StanModel
from mlcf.inputs.stan.chains import Chain, sample_chain
from mlcf.inputs.stan.density import log_density_gradient, scores, unconstrain
from mlcf.inputs.stan.loading import layout
from mlcf.inputs.stan.source import model_files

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
