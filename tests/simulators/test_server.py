import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from simulators.serving import free_port, proxying, serving

import mlcf
from mlcf.campaign.snapshot import has_changed, take_snapshot
from mlcf.core.errors import CampaignError
from mlcf.simulators.factory import open_simulator
from mlcf.simulators.protocol import Request, Spec


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in ("http_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)


@pytest.fixture(scope="module")
def serial_url():
    with serving(workers=1) as url:
        yield url


@pytest.fixture(scope="module")
def url():
    with serving(workers=8) as url:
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


@pytest.mark.parametrize("server", ["serial_url", "url"])
def test_time_in_the_queue_is_not_the_runs_own(request, server, simulate):
    url = request.getfixturevalue(server)

    def job(number):
        time.sleep(0.07 * number)
        return simulate(POINTS[:2], {"seconds": 0.3}, umbridge=url, timeout=0.9)

    with ThreadPoolExecutor(5) as jobs:
        outcomes = [it for outcomes in jobs.map(job, range(5)) for it in outcomes]
    assert [outcome.message for outcome in outcomes] == [""] * 10
    assert np.median([outcome.seconds for outcome in outcomes]) == pytest.approx(0.3, rel=0.4)


def test_a_run_that_was_given_up_does_not_fail_those_behind_it(serial_url, simulate):
    outcomes = simulate(POINTS, {"fault": 1.8}, umbridge=serial_url, timeout=0.6)
    assert [outcome.outputs is None for outcome in outcomes] == [False, True, False]
    assert outcomes[2].seconds < 0.6


@pytest.mark.parametrize(
    ("no_proxy", "used"),
    [("", True), ("other", True), ("127.0.0.1", False), ("*", False), ("a, 127.0.0.0/8", False)],
)
def test_the_proxy_variables(url, simulate, monkeypatch, no_proxy, used):
    with proxying(url) as (address, asked):
        monkeypatch.setenv("http_proxy", f"http://me:a%40b@{address}")
        monkeypatch.setenv("no_proxy", no_proxy)
        assert simulate(POINTS[:1], umbridge=url)[0].outputs["value[2]"] == 2
    assert asked[1:] == [(f"{url}/Evaluate", "Basic bWU6YUBi")] * used


def test_a_proxy_that_is_down_is_named(url, simulate, monkeypatch):
    monkeypatch.setenv("http_proxy", f"127.0.0.1:{free_port()}")
    with pytest.raises(CampaignError, match=r"through the proxy 127.0.0.1.*no_proxy"):
        simulate(POINTS, umbridge=url)


def test_a_result_is_out_of_date_once_the_inputs_are_reordered(url, tmp_path):
    path = tmp_path / "case.yaml"
    lines = [f"  {name}: {{distribution: uniform, low: 0, high: 1}}\n" for name in "abc"]
    start = f"simulator: {{umbridge: '{url}'}}\nbudget: 25\ninputs:\n"
    path.write_text(start + "".join(lines))
    stored = take_snapshot(path, "estimate", None, tmp_path / "results")
    assert not has_changed(stored, path)
    path.write_text(start + "".join(reversed(lines)))
    assert has_changed(stored, path)


def test_runs_belong_to_the_order_of_the_inputs(url, tmp_path):
    ranges = {"a": (0, 1), "b": (10, 12), "c": (2, 4)}

    def run(order):
        inputs = {
            it: {"distribution": "uniform", "low": ranges[it][0], "high": ranges[it][1]}
            for it in order
        }
        result = mlcf.run({"umbridge": url}, inputs=inputs, costs=[1], budget=25, store=tmp_path)
        lines = sum(len(it.read_text().splitlines()) - 1 for it in tmp_path.glob("**/*.jsonl"))
        return result["value[2]"].mean, lines

    assert run("abc") == (pytest.approx(8), 25)
    assert run("acb") == (pytest.approx(-8), 50)
    assert run("abc") == (pytest.approx(8), 50)
