import numpy as np
import pytest

from mlcf.config.loading import BUNDLE, load_campaign
from mlcf.paper import jobs
from mlcf.paper.examples import stated_sizes
from mlcf.paper.jobs import Jobs
from mlcf.planning.allocation import term_costs
from mlcf.results.charts import COLOURS


@pytest.mark.parametrize("name", jobs.STUDIES)
def test_a_study_compares_its_methods_at_the_cost_of_the_papers_sizes(name):
    campaign = load_campaign(name, need="study")
    methods = campaign.study.methods
    assert {"auto", "mlcf", "mlmc", "cf"} <= set(methods)
    assert len({COLOURS[method] for method in methods}) == len(methods)
    for method in ("mlcf", "mlmc"):
        costs = np.array(stated_sizes(campaign, method)) @ term_costs(campaign.costs)
        np.testing.assert_allclose(costs, campaign.study.budgets, rtol=0.02)


def test_the_methods_of_each_network_figure_differ_in_colour():
    for experiment in Jobs(BUNDLE / "config" / "bnn.yaml", reduced=False).experiments.values():
        assert len({COLOURS[method] for method in experiment.methods}) == len(experiment.methods)
