"""The campaign file's keys, as models: a file for each section."""

from mlcf.config.keys.campaign import FORMAT_VERSION, Campaign
from mlcf.config.keys.curves import Curve
from mlcf.config.keys.estimator import Estimator, Plan
from mlcf.config.keys.inputs import Correlation, Input, Posterior
from mlcf.config.keys.section import Count, NonNegative, Positive, Section, Whole
from mlcf.config.keys.simulator import Resources, Simulator
from mlcf.config.keys.statistics import Statistic
from mlcf.config.keys.study import Figure, Method, Reference, Study

__all__ = [
    "FORMAT_VERSION",
    "Campaign",
    "Correlation",
    "Count",
    "Curve",
    "Estimator",
    "Figure",
    "Input",
    "Method",
    "NonNegative",
    "Plan",
    "Positive",
    "Posterior",
    "Reference",
    "Resources",
    "Section",
    "Simulator",
    "Statistic",
    "Study",
    "Whole",
]
