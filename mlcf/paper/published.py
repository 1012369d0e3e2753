"""The paper's own sample sizes, which its campaigns state."""

from mlcf.campaign.config.keys import Campaign
from mlcf.core.errors import InputError


def stated_sizes(campaign: Campaign, method: str) -> list[list[int]]:
    """For each budget, the points of each term."""
    found = (campaign.study.methods or {}).get(method)
    if found is None or not isinstance(found.sizes, list):
        raise InputError(f"The paper's figures need study.methods.{method}, with a list of sizes.")
    return found.sizes
