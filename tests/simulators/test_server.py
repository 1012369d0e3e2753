import time

import numpy as np
import pytest
from simulators.serving import serving

from mlcf.core.errors import CampaignError
from mlcf.simulators.factory import open_simulator
from mlcf.simulators.protocol import Request, Spec


@pytest.fixture(scope="module")
def url():
    with serving() as url:
        yield url


POINTS = [np.array([a, 5, 3]) for a in (0.1 + 0.2, 2, 3)]


def test_settings_and_seed_are_the_config(url, simulate):
    outcomes = simulate(POINTS, {"cells": 4}, [7, 8, 9], umbridge=url + "/")
    assert list(outcomes[0].outputs.values()) == [0.1 + 0.2, 8, 7]
    assert list(outcomes[2].outputs.values()) == [3, 8, 9]


@pytest.mark.parametrize(
    ("fault", "words"), [("raise", "500"), ("nan", "nan"), ("-inf", "-inf"), ("hang", "time limit")]
)
def test_a_fault_fails_its_own_run_alone(url, simulate, fault, words):
    began = time.monotonic()
    outcomes = simulate(POINTS, {"fault": fault}, umbridge=url, timeout=2)
    assert [outcome.outputs is None for outcome in outcomes] == [False, True, False]
    assert words in outcomes[1].message
    assert time.monotonic() - began < 50


def test_a_wrong_model_or_number_of_inputs_is_explained(url, simulate):
    with pytest.raises(CampaignError, match=r"available: .'forward'"):
        simulate(POINTS, umbridge=url, model="other")
    with pytest.raises(CampaignError, match=r"sizes \[1, 2\]"):
        simulate([1.0], umbridge=url)


def test_runs_that_no_server_received_have_not_failed(folder, tmp_path):
    with serving() as url, open_simulator(Spec(folder, umbridge=url), tmp_path) as simulator:
        outcomes = simulator.run({"fault": "exit"}, [Request({"x": x}) for x in POINTS])
        assert next(outcomes).outputs
        assert "lost the connection" in next(outcomes).message
        with pytest.raises(CampaignError, match="Start the server"):
            next(outcomes)
