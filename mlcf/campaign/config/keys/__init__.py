"""The campaign file's keys, as models: a file for each section."""

from mlcf.campaign.config.keys.campaign import FORMAT_VERSION, Campaign
from mlcf.campaign.config.keys.curves import Curve
from mlcf.campaign.config.keys.estimator import Estimator, Plan
from mlcf.campaign.config.keys.inputs import Correlation, Input, Posterior
from mlcf.campaign.config.keys.section import Count, NonNegative, Positive, Section, Whole
from mlcf.campaign.config.keys.simulator import Resources, Simulator
from mlcf.campaign.config.keys.statistics import Statistic
from mlcf.campaign.config.keys.study import Figure, Method, Reference, Study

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
