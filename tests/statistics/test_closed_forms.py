"""Each statistic against a closed form, for each kind of input, level and method."""

import functools
import pickle

import numpy as np
import pytest
from scipy import stats

import mlcf
from mlcf.statistics.events import Comparison
from mlcf.statistics.predictive import Effort
from mlcf.statistics.probability import Probability
from mlcf.statistics.quantile import Quantile
from mlcf.statistics.route import statistic
from mlcf.statistics.sd import StandardDeviation
from mlcf.statistics.tail_mean import TailMean

NORMAL = stats.norm()


def covers(statistic, truth, within=np.inf):
    lower, upper = statistic.interval(0.99)
    return bool(np.all((lower <= truth) & (truth <= upper) & (upper - lower <= 2 * within)))


def draws(count, d=1, seed=0):
    return np.random.default_rng(seed).normal(size=(count, d))


@pytest.fixture(scope="module")
def lognormal():
    x = draws(40, 2)
    result = mlcf.estimate([mlcf.Level(x, np.exp(x @ [0.3, 0.4]))], [NORMAL] * 2)
    return result, stats.lognorm(0.5)


def test_a_smooth_output_is_known_far_better_than_its_runs_show(lognormal):
    result, truth = lognormal
    assert covers(result.sd(), truth.std(), 0.01)
    assert covers(result.quantile(0.95), truth.ppf(0.95), 0.02)
    assert covers(result.quantile(0.01), truth.ppf(0.01), 0.01)
    assert covers(result.probability(above=2), truth.sf(2), 0.003)
    assert covers(result.probability(below=2), truth.cdf(2), 0.003)
    between = result.probability(above=1, below=2)
    assert covers(between, truth.cdf(2) - 0.5, 0.003) and not between.warnings
    assert isinstance(between.value, float) and 0 < between.std_error < 0.002


def test_a_tail_far_beyond_the_runs_gets_a_bound(lognormal):
    result, truth = lognormal
    rare, far = result.probability(above=truth.isf(1e-7)), result.quantile(1 - 1e-7)
    assert rare.interval() == (0, pytest.approx(1 - 0.025 ** (1 / 40)))
    assert "below 0.088" in rare.warnings[0]
    assert far.interval()[0] < truth.isf(1e-7) and far.interval()[1] == np.inf
    assert "at least" in far.warnings[0]


def lognormal_tail_mean(sigma, p):
    return np.exp(sigma**2 / 2) * NORMAL.sf(NORMAL.ppf(p) - sigma) / (1 - p)


@pytest.mark.parametrize(("p", "within"), [(0.2, 0.002), (0.9, 0.01), (0.99, 0.02)])
def test_a_tail_mean_has_its_closed_form(lognormal, p, within):
    tail = lognormal[0].tail_mean(p)
    assert covers(tail, lognormal_tail_mean(0.5, p), within) and not tail.warnings


def test_a_tail_mean_beyond_the_runs_has_only_a_lower_bound(lognormal):
    far = lognormal[0].tail_mean(1 - 1e-7)
    assert 1 < far.interval()[0] < lognormal_tail_mean(0.5, 1 - 1e-7) < far.interval()[1] == np.inf
    assert far.warnings[0].name == "unresolved-tail"


def test_a_statistic_is_small_to_keep(lognormal):
    for each in (lognormal[0].quantile(0.9), lognormal[0].sd(), lognormal[0].tail_mean(0.9)):
        assert len(pickle.dumps(each)) < 20_000


def test_rounding_in_the_inputs_does_not_move_a_statistic():
    x = draws(20, 2)
    one, other = (
        mlcf.estimate([mlcf.Level(points, x @ [2, 1])], [NORMAL] * 2).quantile(0.95)
        for points in (x, np.nextafter(x, 9))
    )
    assert one.value == pytest.approx(other.value, rel=1e-6)


def test_results_and_statistics_can_be_pickled(lognormal):
    result = lognormal[0]
    again = pickle.loads(pickle.dumps(result))
    kept = pickle.loads(pickle.dumps(result.quantile(0.3)))
    assert again.quantile(0.3).interval(0.8) == kept.interval(0.8)


@pytest.mark.parametrize(
    "call",
    [
        lambda it: it.quantile(95),
        lambda it: it.quantile("0.5"),
        lambda it: it.tail_mean(1),
        lambda it: it.probability(),
        lambda it: it.probability(2.0),
        lambda it: it.probability(above=np.nan),
        lambda it: it.probability(above=2, below=1),
        lambda it: it.probability("stress > 1"),
        lambda it: it.sd().interval(95),
    ],
)
def test_wrong_arguments_are_refused(lognormal, call):
    with pytest.raises(mlcf.InputError):
        call(lognormal[0])


def noisy(seed):
    x, noise = draws(60, 2, seed).T
    return [mlcf.Level(x, x + 0.7 * noise)], [NORMAL], stats.norm(0, np.hypot(1, 0.7))


def unfittable(seed):
    x, noise = draws(60, 2, seed).T
    return [mlcf.Level(x, noise)], [NORMAL], NORMAL


def nested_noise(seed):
    """The finer level scales the noise, which the difference alone does not show."""
    x, noise = draws(100, 2, seed).T
    levels = [mlcf.Level(x, x + noise), mlcf.Level(x[:25], 0.5 * noise[:25] + 0.3)]
    return levels, [NORMAL], stats.norm(0.3, np.hypot(1, 1.5))


def disjoint_noise(seed):
    x, noise = draws(125, 2, seed).T
    levels = [mlcf.Level(x[25:], (x + noise)[25:]), mlcf.Level(x[:25], 0.5 * noise[:25] + 0.3)]
    return levels, [NORMAL], stats.norm(0.3, np.hypot(1, 1.5))


def repeated_noise(seed):
    x = np.repeat(draws(20, 1, seed), 4)
    return [mlcf.Level(x, x + draws(80, 1, seed + 99)[:, 0])], [NORMAL], stats.norm(0, 2**0.5)


def chain(seed):
    x, steps = np.empty(150), draws(150, 1, seed)[:, 0]
    for i, step in enumerate(steps):
        x[i] = 0.6 * x[i - 1] + 0.8 * step if i else step
    return [mlcf.Level(x, 2 * x, -x, design="mcmc")], None, stats.norm(0, 2)


@functools.cache
def trials(case):
    """(seeds, 4) whether the intervals of sd, quantile, probability and tail mean hold the truth;
    their errors; and their half-widths. The last two are over Monte Carlo's error with 60 runs."""
    rows = []
    for seed in range(12):
        levels, inputs, truth = case(seed)
        own = mlcf.estimate(levels, inputs).predictive(effort=Effort(0, 2048, 2048, 128, None))[0]
        y, z, sd = {"y": 0}, NORMAL.ppf(0.8), truth.std()
        asked = [
            StandardDeviation(own, y),
            Quantile(own, y, 0.8),
            Probability(own, y, Comparison("y", truth.ppf(0.8))),
            TailMean(own, y, 0.8),
        ]
        exact = np.array([sd, truth.ppf(0.8), 0.2, truth.mean() + sd * NORMAL.pdf(z) / 0.2])
        value, lower, upper = np.transpose(
            [(s.value, *s.interval()) for s in map(statistic, asked)]
        )
        plain = np.array([0.0913 * sd, 0.1845 * sd, 0.0516, 0.1975 * sd])
        covered = (lower <= exact) & (exact <= upper)
        rows.append([covered, (value - exact) / plain, (upper - lower) / 2 / plain])
    return np.swapaxes(rows, 0, 1)


INEXACT = [noisy, unfittable, nested_noise, disjoint_noise, repeated_noise, chain]


@pytest.mark.parametrize("case", INEXACT)
def test_where_no_fit_can_be_exact_the_errors_are_near_monte_carlos(case):
    covered, errors, widths = trials(case)
    # Repeats and a chain are worth fewer runs. Differences alone cannot show that noise adds up.
    most = {repeated_noise: 1.5, chain: 1.5, disjoint_noise: 2}.get(case, 1.3)
    assert covered.mean() >= 0.83 and np.sqrt(np.mean(errors**2)) < most
    assert np.median(widths) < 2.6 * most


def test_where_no_fit_can_be_exact_each_statistics_intervals_cover():
    covered = np.vstack([trials(case)[0] for case in INEXACT])
    assert covered.mean() >= 0.89 and covered.mean(axis=0).min() >= 0.86


@pytest.mark.parametrize("method", ["auto", "mlmc", "mlcf", "mlcf-split", "mlbq"])
def test_every_method_describes_the_finest_level(method):
    x = draws(42)
    levels = [mlcf.Level(x[:30], x[:30, 0]), mlcf.Level(x[30:], 1 + 0.5 * x[30:, 0])]
    result = mlcf.estimate(levels, [NORMAL], method=method)
    assert covers(result.sd(), 1.5, 0.01)
    assert covers(result.quantile(0.9), 1 + 1.5 * NORMAL.ppf(0.9), 0.02)


def test_plain_runs_with_no_inputs_give_the_plain_figures():
    values = draws(400)[:, 0]
    result = mlcf.estimate([mlcf.Level(np.arange(400), values, design="iid")], method="mlmc")
    assert result.sd().value == pytest.approx(values.std(ddof=1))
    assert result.quantile(0.5).value == pytest.approx(np.median(values), abs=0.02)
    found, count = result.probability(above=1), int((values > 1).sum())
    exact = stats.binomtest(count, 400).proportion_ci(method="wilson")
    assert found.interval() == pytest.approx(tuple(exact), abs=0.004)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_outputs_of_any_size_each_have_an_entry(scale):
    x = draws(20)
    values = np.column_stack([scale * x, 1e6 + x, np.full(20, 3.0)])
    result = mlcf.estimate([mlcf.Level(x, values)], [NORMAL])
    assert result.sd().value == pytest.approx([scale, 1, 0], rel=1e-3, abs=0)
    assert result.sd().warnings[0].startswith("value[3]: The output is the same in all 20 runs")
    assert result.quantile(0.9).value[[0, 2]] == pytest.approx([1.2816 * scale, 3], rel=2e-3, abs=0)
    assert covers(result.probability("value[1] > 0 and value[2] < 1000001"), 0.34134, 0.002)


def test_a_single_run_at_a_level_leaves_every_interval_open():
    x = draws(20)
    result = mlcf.estimate([mlcf.Level(x, x[:, 0]), mlcf.Level(x[:1], [0.1])], [NORMAL])
    assert result.sd().interval() == (0, np.inf) and result.sd().warnings
    assert result.quantile(0.5).interval() == (-np.inf, np.inf)
    assert result.probability(above=0).interval() == (0, 1)
    assert np.array_equal(result.sensitivity().total.interval(), [[0], [1]])


def test_whole_numbers_keep_their_steps():
    x = np.random.default_rng(0).integers(1, 7, size=(80, 1))
    result = mlcf.estimate([mlcf.Level(x, x[:, 0] ** 2)], [stats.randint(1, 7)])
    assert result.quantile(0.6).value == pytest.approx(16, abs=0.01)
    assert covers(result.probability(above=20), 1 / 3, 0.01)
    assert covers(result.probability(above=16), 1 / 3)
    assert covers(result.sd(), np.std(np.arange(1, 7) ** 2), 0.01)


def test_a_population_is_described_by_all_its_records():
    records = np.random.default_rng(0).gamma(3, size=(500, 2))
    values = records[:, 0] * records[:, 1]
    result = mlcf.estimate([mlcf.Level(records[:40], values[:40])], population=records)
    assert covers(result.sd(), values.std(), 0.05)
    assert covers(result.probability(above=12), np.mean(values > 12), 0.01)
    with pytest.raises(mlcf.InputError, match="no meaning"):
        result.sensitivity()


def test_the_nodes_own_error_is_counted():
    """The fit is exact, and blocks of one Sobol sequence would hide the error that they share."""
    x = np.pi * (2 * np.random.default_rng(0).random((128, 3)) - 1)
    values = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    found = mlcf.estimate([mlcf.Level(x, values)], [stats.uniform(-np.pi, 2 * np.pi)] * 3)
    variance = 49 / 8 + 0.1 * np.pi**4 / 5 + 0.01 * np.pi**8 / 18 + 0.5
    assert covers(found.sd(), variance**0.5, 0.01)


def test_noise_is_no_inputs_doing():
    x = draws(200, 3)
    result = mlcf.estimate([mlcf.Level(x[:, :2], x @ [1, 0.5, 1])], [NORMAL] * 2)
    indices, exact = result.sensitivity(), np.array([1, 0.25]) / 2.25
    assert covers(indices.first, exact) and "unexplained" in indices.warnings[0]
    assert indices.total.value == pytest.approx(exact, abs=0.08)
