"""Against the real CmdStan that the variable CMDSTAN names. `.ci/cmdstan-test` installs one."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from inputs import stan_cases as cases

from mlcf.core.errors import CampaignError, InputError
from mlcf.inputs import stan
from mlcf.inputs.stan import Sampler, StanModel

SAMPLER = Sampler(warmup=200, draws=120)
pytestmark = pytest.mark.skipif(not os.environ.get("CMDSTAN"), reason="set CMDSTAN to its folder")


@pytest.fixture(scope="module")
def model(regression, tmp_path_factory):
    path = tmp_path_factory.mktemp("my data") / "data.txt"
    path.write_text(regression.data.read_text(), "utf-16")
    return replace(regression, data=path)


@pytest.fixture(scope="module")
def points(model):
    return stan.sample_chain(model, SAMPLER, [1], 0).points


def test_the_layout_is_the_parameters_block(model):
    expected = {"k": (), "m": (), "delta": (2,), "sigma_obs": (), "beta": (2,)}
    assert list(stan.layout(model).shapes.items()) == list(expected.items())


def test_scores_match_finite_differences(model, points):
    cases.assert_scores_are_gradients(model, points)


def test_both_back_ends_agree(model, points):
    other = StanModel(model.stan, model.data)
    assert stan.layout(other) == stan.layout(model)
    for each in (model, other):
        np.testing.assert_allclose(stan.unconstrain(each, points.natural), points.x, atol=1e-14)
        np.testing.assert_allclose(stan.scores(each, points.x), points.scores, atol=1e-9)


def test_the_seed_fixes_the_draws(model, points):
    np.testing.assert_array_equal(stan.sample_chain(model, SAMPLER, [1], 0).points.x, points.x)
    assert not np.intersect1d(stan.sample_chain(model, SAMPLER, [1], 1).points.x, points.x).size


def test_a_chain_starts_at_its_inits(model):
    inits = {"k": 1, "m": 0, "delta": [0, 0], "sigma_obs": 0.2, "beta": [0, 0]}
    chain = stan.sample_chain(model, Sampler(warmup=1, draws=1, inits=inits), [1], 0)
    assert chain.points.natural[0, 4] == pytest.approx(0.2, abs=0.1)
    with pytest.raises(InputError, match=r"(?s)posterior\.inits.*-1"):
        stan.sample_chain(model, Sampler(inits=inits | {"sigma_obs": -1}), [1], 0)


def test_a_chain_that_takes_too_long_is_given_up(model):
    with pytest.raises(CampaignError, match="not done after 1 seconds"):
        stan.sample_chain(model, Sampler(warmup=10**8, timeout=1, retries=0), [1], 0)


def test_a_draw_outside_the_support_is_named(model, points):
    natural = points.natural.copy()
    natural[102, 4] = -1
    with pytest.raises(InputError, match="Draw 103 "):
        stan.unconstrain(model, natural)


def test_wrong_data_gets_stans_message(model):
    with pytest.raises(InputError, match="variable name=T"):
        stan.layout(replace(model, data=None))


def test_a_syntax_error_gets_stans_message(tmp_path):
    (tmp_path / "broken.stan").write_text("parameters {\n  real x\n}")
    with pytest.raises(InputError, match=r"Syntax error in 'broken\.stan', line 3"):
        stan.layout(StanModel(tmp_path / "broken.stan", backend="cmdstan"))


def test_without_cmdstan_the_message_says_what_to_do(model, tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    with pytest.raises(InputError, match="Set the variable CMDSTAN"):
        stan.layout(replace(model, executable=None))


def test_a_program_that_is_no_stan_model_is_refused(model):
    with pytest.raises(InputError, match="posterior"):
        stan.layout(replace(model, executable=Path("/bin/true")))


def test_a_model_with_constraints_and_an_include_is_compiled_once(tmp_path):
    folder = tmp_path / "my model"
    folder.mkdir()
    (folder / "body.stan").write_text(cases.CONSTRAINED)
    (folder / "model.stan").write_text("#include body.stan\n")
    model = StanModel(folder / "model.stan", backend="cmdstan", build=folder / "build")
    assert stan.layout(model).shapes == cases.CONSTRAINED_SHAPES
    (built,) = model.build.iterdir()
    made = built.stat().st_mtime_ns
    model.stan.touch()
    cases.assert_constrained_means(stan.sample_chain(model, Sampler(300, 600), [1], 0).points)
    assert built.stat().st_mtime_ns == made


def test_the_lotka_volterra_model_compiled(tmp_path):
    files = cases.STAN / "lotka_volterra.stan", cases.STAN / "lotka_volterra.json"
    model = StanModel(*files, "cmdstan", build=tmp_path, inits=cases.LOTKA_VOLTERRA_INITS)
    points = stan.sample_chain(model, Sampler(150, 20, inits=model.inits), [0], 0).points
    cases.assert_lotka_volterra_scores(points, atol=2e-3)
