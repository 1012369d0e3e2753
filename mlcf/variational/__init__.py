"""Variational inference with a diagonal Gaussian, by multilevel estimates of the gradient."""

from mlcf.variational.gradients import row_by_row
from mlcf.variational.optimise import Step, fit, steps
from mlcf.variational.settings import Settings

__all__ = ["Settings", "Step", "fit", "row_by_row", "steps"]
