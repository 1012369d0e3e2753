"""The planner for all that a campaign asks: its means, their `limit`, and its statistics."""

from __future__ import annotations

from collections.abc import Sequence

from mlcf.campaign.config import convert
from mlcf.campaign.config.keys import Campaign
from mlcf.inputs.model import InputModel
from mlcf.planning.goal import Goal
from mlcf.planning.limit import LimitPlanner
from mlcf.planning.protocol import Planner
from mlcf.planning.statistics import StatisticsPlanner


def planner_for(
    campaign: Campaign, goal: Goal, of_mean: Planner, source: InputModel, outputs: Sequence[str]
) -> Planner:
    """`of_mean` is the planner of the campaign's rule, for the finest level's mean."""
    options, adaptive = campaign.estimator.options(), convert.rule(campaign) == "adaptive"
    steered = None
    if campaign.steering:
        steered = StatisticsPlanner(of_mean, campaign.steering, outputs, source, options, adaptive)
    refinement = convert.refinement(campaign)
    # If only statistics have a tolerance, nothing says which levels to leave out.
    if refinement and adaptive and (goal.has_tolerance or not steered):
        return LimitPlanner(source, refinement, options, steered)
    return steered or of_mean
