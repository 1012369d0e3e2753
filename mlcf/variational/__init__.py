"""Variational inference with a diagonal Gaussian, by multilevel estimates of the gradient."""

from mlcf.variational.gradients import Settings, row_by_row
from mlcf.variational.optimise import Step, fit, steps

__all__ = ["Settings", "Step", "fit", "row_by_row", "steps"]
