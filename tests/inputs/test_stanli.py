import os
import signal
import threading

import numpy as np
import psutil
import pytest
import stanli
from inputs import stan_cases as cases

from mlcf.core.errors import CampaignError, InputError
from mlcf.inputs import stan
from mlcf.inputs.stan import Sampler, StanModel

NORMAL = "data { real mu; } parameters { real<lower=0> x; } model { x ~ lognormal(mu, 1); }"
SHORT = Sampler(warmup=100, draws=50)


@pytest.fixture
def model_of(tmp_path):
    def model_of(code, data='{"mu": 2}', encoding="utf-8"):
        (tmp_path / "model.stan").write_text(code, encoding)
        (tmp_path / "data.json").write_text(data, encoding)
        return StanModel(tmp_path / "model.stan", tmp_path / "data.json")

    return model_of


def test_constrained_and_array_parameters(model_of):
    model = model_of(cases.CONSTRAINED)
    points = stan.sample_chain(model, Sampler(warmup=300, draws=600), [1], 3).points
    assert list(stan.layout(model).shapes.items()) == list(cases.CONSTRAINED_SHAPES.items())
    assert points.x.shape == (600, 14)
    assert set(points.chain) == {3}
    assert set(points.design) == {"mcmc"}
    cases.assert_constrained_means(points)
    cases.assert_scores_are_gradients(model, points)
    np.testing.assert_array_equal(stan.unconstrain(model, points.natural), points.x)
    np.testing.assert_array_equal(stan.scores(model, points.x), points.scores)


def test_the_lotka_volterra_model_is_the_papers():
    model = StanModel(cases.STAN / "lotka_volterra.stan", cases.STAN / "lotka_volterra.json")
    chain = stan.sample_chain(model, Sampler(300, 100, inits=cases.LOTKA_VOLTERRA_INITS), [0], 0)
    assert not chain.divergent.any()
    cases.assert_lotka_volterra_scores(chain.points, atol=2e-3)


def test_the_seed_and_the_chain_fix_the_draws(model_of):
    model = model_of(NORMAL)

    def draws(seed, chain, sampler=SHORT):
        return stan.sample_chain(model, sampler, seed, chain).points.x

    np.testing.assert_array_equal(draws([1], 0), draws([1], 0))
    np.testing.assert_array_equal(draws([1], 0), draws([1], 0, Sampler(100, 80))[:50])
    assert not np.intersect1d(draws([1], 0), [draws([1], 1), draws([2], 0)]).size


def when_sampling(action):
    """Do this to the chain's process as soon as there is one."""
    me = psutil.Process()
    before = set(me.children())

    def watch():
        for _ in range(100_000):
            for child in set(me.children()) - before:
                return action(child)

    threading.Thread(target=watch, daemon=True).start()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_waiting_for_a_busy_machine_does_not_change_the_draws(model_of):
    model, sampler = model_of(NORMAL), Sampler(warmup=40_000, draws=50, timeout=2)
    undisturbed = stan.sample_chain(model, sampler, [1], 0)
    when_sampling(lambda child: (child.suspend(), threading.Timer(2.5, child.resume).start()))
    delayed = stan.sample_chain(model, sampler, [1], 0)
    assert delayed.seconds > sampler.timeout
    np.testing.assert_array_equal(delayed.points.x, undisturbed.points.x)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_chain_killed_from_outside_is_not_given_another_seed(model_of):
    model = model_of(NORMAL)
    when_sampling(lambda child: os.kill(child.pid, signal.SIGKILL))
    with pytest.raises(CampaignError, match="stopped from outside"):
        stan.sample_chain(model, Sampler(warmup=10**8, timeout=20), [1], 0)


def test_a_chain_that_takes_too_long_is_given_up(model_of):
    with pytest.raises(CampaignError, match="not done after 1 seconds"):
        stan.sample_chain(model_of(NORMAL), Sampler(warmup=10**8, timeout=1, retries=0), [1], 0)


def test_a_start_that_fails_is_followed_by_another(model_of):
    # One random start in 200 lies where this density is positive, and Stan tries 100.
    model = model_of(
        "parameters { real x; } model { if (x < 1.98) reject('no'); x ~ normal(5, 1); }".replace(
            "'", '"'
        )
    )
    chains = [stan.sample_chain(model, Sampler(150, 50, retries=30), [0], i) for i in range(6)]
    assert max(chain.starts for chain in chains) > 1
    assert all(abs(chain.points.x.mean() - 5) < 1 for chain in chains)


def test_what_a_model_prints_stays_off_standard_output(model_of, capfd):
    model = model_of('parameters { real x; } model { print("here"); x ~ normal(0, 1); }')
    stan.sample_chain(model, SHORT, [1], 0)
    stan.scores(model, np.zeros((1, 1)))
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(model_of, encoding):
    model = model_of(f"// café\r\n{NORMAL}\r\n", '{\r\n"mu": 2}', encoding)
    assert stan.scores(model, np.array([[0.5]])) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("body", "name"),
    [
        ("\n#include prior.stan\n", "prior.stan"),
        (" #include prior.stan ", "prior.stan"),
        ('/* a */#include "my prior.stan"', "my prior.stan"),
        ('if (x > 1) print("// #include old"); #include\n  <prior.stan> ', "prior.stan"),
    ],
)
def test_an_edited_include_is_read_again(model_of, tmp_path, body, name):
    model = model_of(f"parameters {{ real x; }}\nmodel {{{body}}}\n// #include old")
    (tmp_path / "old").touch()
    for mean in (1, 20):
        (tmp_path / name).write_text(f"x ~ normal({mean}, 1);")
        assert stan.scores(model, np.zeros((1, 1))) == mean
    assert set(stan.model_files(model)) == {"stan", "data", f"include:{name}"}


def test_an_include_that_stanli_finds_in_the_working_folder(model_of, tmp_path, monkeypatch):
    model = model_of("parameters { real x; } model { #include prior.stan }")
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    for mean in (1, 20):
        (tmp_path / "work" / "prior.stan").write_text(f"x ~ normal({mean}, 1);")
        assert stan.scores(model, np.zeros((1, 1))) == mean


@pytest.mark.parametrize(
    "declaration",
    [
        "simplex[7] a",
        "array[2] simplex[n[1]] a, b",
        "sum_to_zero_vector[5] a",
        "sum_to_zero_matrix[3, 4] a",
        "array[2] cholesky_factor_corr[4] a",
        "cholesky_factor_cov[3] a",
        "corr_matrix[3] a",
        "cov_matrix[3] a",
    ],
)
def test_draws_with_the_digits_that_cmdstan_writes(model_of, declaration):
    code = f"data {{ array[1] int n; }} parameters {{ real x; {declaration}; }}"
    model = model_of(code, '{"n": [4]}')
    own = stanli.Model(stan_code=code, data='{"n": [4]}')
    start = {"chains": 1, "warmup": 0, "samples": 1, "refresh": 0, "init_radius": 0.5}
    fits = [
        own.sample(seed=it, adapt_engaged=False, step_size=1e-6, max_depth=1, **start)
        for it in range(5)
    ]
    natural = np.array([[fit[it][0] for it in stan.layout(model).columns] for fit in fits])
    exact = stan.unconstrain(model, natural)
    for digits in (6, 8):
        rounded = np.char.mod(f"%.{digits}g", natural).astype(float)
        np.testing.assert_allclose(
            stan.unconstrain(model, rounded), exact, atol=10.0 ** (3 - digits)
        )


def test_a_draw_that_rounding_cannot_explain_is_refused(model_of):
    model = model_of("parameters { simplex[2] a; }", "{}")
    with pytest.raises(InputError, match="Draw 2 does not fit"):
        stan.unconstrain(model, np.array([[0.333333, 0.666666], [0.33, 0.66]]))


def test_a_parameter_of_size_zero_is_left_out(model_of):
    model = model_of(
        "data { int n; } parameters { vector[n] b; real x; } model { x ~ normal(0, 1); }",
        '{"n": 0}',
    )
    points = stan.sample_chain(model, Sampler(100, 50, inits={"x": 0, "b": []}), [1], 0).points
    assert points.natural.shape == (50, 1)


@pytest.mark.parametrize(
    ("code", "data", "words"),
    [
        ("parameters {\n real x\n}", "{}", r"(?s)Syntax error.*line 3"),
        ("parameters { real x; } model { x ~ normal(mu, 1); }", "{}", "mu.* not in scope"),
        (NORMAL, "{}", "mu"),
        (NORMAL, "mu <- 2", "JSON object"),
        (NORMAL, '{"mu": ', "data.json"),
        ("data { real<lower=3> mu; } parameters { real x; }", '{"mu": 2}', "mu"),
        ("data { real mu; }", '{"mu": 2}', "no parameters"),
        ("parameters { complex z; }", "{}", "complex parameter"),
        ("transformed data { real m = normal_rng(0, 1); } parameters { real x; }", "{}", "random"),
    ],
)
def test_a_wrong_model_is_refused_with_the_cause(model_of, code, data, words):
    with pytest.raises(InputError, match=words):
        stan.layout(model_of(code, data))


@pytest.mark.parametrize(
    ("inits", "words"),
    [
        ({"y": 1}, "parameters: x"),
        ({"x": [1, 2]}, "inits.x: should be a number"),
        ({"x": "one"}, "one"),
        ({"x": -1}, "x"),
        ({"x": 0}, "inside"),
    ],
)
def test_wrong_inits_are_refused(model_of, inits, words):
    with pytest.raises(InputError, match=f"posterior.*{words}"):
        stan.sample_chain(model_of(NORMAL), Sampler(inits=inits), [1], 0)


@pytest.mark.parametrize("value", [-1, 0])
def test_a_draw_outside_the_support_is_named(model_of, value):
    natural = np.ones((250, 1))
    natural[141] = value
    with pytest.raises(InputError, match="Draw 142 "):
        stan.unconstrain(model_of(NORMAL), natural)


def test_a_unit_vector_is_not_given_wrong_scores(model_of):
    with pytest.raises(InputError, match="unit_vector"):
        stan.sample_chain(model_of("parameters { unit_vector[3] u; }"), SHORT, [1], 0)
