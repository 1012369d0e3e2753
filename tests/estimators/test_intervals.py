"""Intervals under each way of making points, and the seeded part of the accuracy benchmark."""

import numpy as np
import pytest
from scipy import signal, special, stats

import mlcf
from benchmarks.accuracy import Outcome, compare
from benchmarks.problems import PROBLEMS

# The least gain over MLMC: about half of what the benchmark measures, or its floor.
GAINS = {
    "genz_corner_peak": 60,
    "circuit": 300,
    "ode": 200,
    "genz_jump": 1,
    "student_input": 4,
    "pure_noise": 1 / 1.15,
    "slow_chain": 150,
    "posterior_chance": 1,
}


def outcome(results, mean):
    errors = np.array([result.mean - mean for result in results])
    return Outcome(errors, np.array([r.interval()[1] - r.mean for r in results]))


def test_benchmark_problems():
    """Of 160 intervals that each cover with a chance of 90%, 151 do once in twenty-five times."""
    covered = 0
    for name, design in [*((it, "iid") for it in GAINS), ("exchange", "sobol"), ("noisy", "lhs")]:
        found = compare(PROBLEMS[name], range(16), design, ("auto", "mlmc"))
        assert found["mlmc"].rmse / found["auto"].rmse > GAINS.get(name, 1 / 1.15), name
        assert found["auto"].coverage >= 13 / 16, name
        assert found["auto"].width < 6, name
        covered += 16 * found["auto"].coverage
    assert covered >= 151


def test_plain_interval_is_students_for_light_tails():
    values = np.linspace(-1, 1, 7)
    result = mlcf.estimate([mlcf.Level(np.arange(7), values)], method="mlmc")
    assert result.interval(0.9) == pytest.approx(stats.t.interval(0.9, 6, 0, stats.sem(values)))


@pytest.mark.parametrize("design", [None, "mcmc"])
@pytest.mark.parametrize("correlation", [0.5, 0.9])
def test_plain_mean_of_a_chain(design, correlation):
    shocks = np.random.default_rng(0).standard_normal((200, 500)) * np.sqrt(1 - correlation**2)
    chains = signal.lfilter([1], [1, -correlation], shocks)[:, 100:]
    found = outcome(
        [mlcf.estimate([mlcf.Level(x, x, design=design)], method="mlmc") for x in chains], 0
    )
    assert found.coverage >= 0.91
    assert found.width < 2.8


@pytest.mark.parametrize("design", ["sobol", "lhs"])
def test_plain_mean_of_independent_groups_shows_their_gain(design):
    rng = np.random.default_rng(0)
    engine = stats.qmc.Sobol if design == "sobol" else stats.qmc.LatinHypercube
    results = []
    for _ in range(60):
        x = np.vstack([engine(2, rng=rng).random(32) for _ in range(8)])
        level = mlcf.Level(x, np.exp(x.sum(axis=1)), design=design, chain=np.arange(256) // 32)
        results.append(mlcf.estimate([level], method="mlmc"))
    found = outcome(results, (np.e - 1) ** 2)
    assert found.coverage >= 0.88
    assert found.width < 3.5
    assert np.median([result.levels[0].gain for result in results]) > 10


def test_levels_that_share_points_share_their_errors():
    x = np.random.default_rng(0).standard_normal(50)
    for sign in (1, -0.9):
        result = mlcf.estimate([mlcf.Level(x, x), mlcf.Level(x, sign * x)], method="mlmc")
        assert result.std_error == pytest.approx(stats.sem((1 + sign) * x))


def test_nested_noise_is_regressed_on_the_coarser_term():
    """No kernel can fit the noise, but the finer term repeats it."""
    rng, results, plain = np.random.default_rng(0), [], []
    for _ in range(30):
        x, noise = rng.random(150), rng.standard_normal(150)
        fine = 2 + noise[:15] + 0.05 * rng.standard_normal(15)
        results.append(
            mlcf.estimate([mlcf.Level(x, noise), mlcf.Level(x[:15], fine)], [stats.uniform()])
        )
        plain.append(noise.mean() + fine.mean() - 2)
    found = outcome(results, 2)
    assert found.rmse < 0.75 * np.sqrt(np.mean(np.square(plain)))
    assert found.coverage >= 0.9
    # The first term's error counts twice.
    assert np.median([r.std_error for r in results]) == pytest.approx(2 / np.sqrt(150), rel=0.2)


def test_two_runs_suffice_for_a_multiple_of_the_term_below(wave):
    results = []
    for seed in range(15):
        x = wave.points(2, seed + 100)
        top = mlcf.Level(x, wave(x) * (0.25 + 0.002 * x[:, 0]))
        results.append(mlcf.estimate([wave.level(40, seed), top], wave.inputs))
    found = outcome(results, wave.mean * (1.25 + 0.002 / np.tan(1)))
    assert np.median(np.abs(found.errors)) < 0.005
    assert found.coverage >= 13 / 15


def test_chosen_points_bias_neither_the_fit_nor_the_plain_mean():
    """They crowd into a tail, where the function is rough and large."""
    rng, results = np.random.default_rng(0), []
    design = np.repeat(["iid", "chosen"], [40, 60])
    for _ in range(30):
        x = np.append(rng.standard_normal(40), rng.uniform(1, 3, 60))
        values = (x > 1) * rng.exponential(size=100) + rng.standard_normal(100)
        level = mlcf.Level(x, values, design=design)
        results.append(mlcf.estimate([level], [stats.norm()]))
        assert mlcf.estimate([level], method="mlmc").mean == pytest.approx(values[:40].mean())
    found = outcome(results, special.ndtr(-1))
    assert abs(found.errors.mean()) < 3 * stats.sem(found.errors)
    assert found.coverage >= 0.9


def test_levels_of_a_jump_that_agree_by_luck_still_have_an_error():
    x = np.random.default_rng(0).random(200)
    levels = [mlcf.Level(x, x > 0.5), mlcf.Level(x[:20], np.zeros(20))]
    lower, upper = mlcf.estimate(levels, [stats.uniform()]).levels[1].interval()
    assert upper == -lower == pytest.approx(3 / 20, rel=0.1)
