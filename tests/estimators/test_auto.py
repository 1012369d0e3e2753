"""The default estimator on the cases that it promises to handle without settings."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mlcf

METHODS = ["auto", "mlcf", "mlcf-split", "mlbq", "mlmc"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-12), (0, 3e12), (1e4, -7), (0, 1e200)])
def test_units_of_the_output_change_nothing_else(method, shift, scale, wave):
    x = wave.points(40)
    base = mlcf.estimate([mlcf.Level(x, wave(x))], wave.inputs, method=method)
    moved = mlcf.estimate([mlcf.Level(x, shift + scale * wave(x))], wave.inputs, method=method)
    assert (moved.mean - shift) / scale == pytest.approx(base.mean, abs=1e-3 * base.std_error)
    assert moved.std_error / abs(scale) == pytest.approx(base.std_error, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_units_of_stated_inputs_change_nothing(method):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.standard_normal(50), rng.random(50), rng.gamma(3, size=50)])
    values = np.sin(x[:, 0]) + x[:, 1] * np.sqrt(x[:, 2])
    inputs = [stats.norm(), stats.uniform(), stats.gamma(3)]
    base = mlcf.estimate([mlcf.Level(x, values)], inputs, method=method)
    inputs = [stats.norm(3e9, 1e7), stats.uniform(-1e-8, 1e-8), stats.gamma(3, 5, 40)]
    level = mlcf.Level([3e9, -1e-8, 5] + x * [1e7, 1e-8, 40], values)
    moved = mlcf.estimate([level], inputs, method=method)
    assert moved.mean == pytest.approx(base.mean, abs=1e-3 * base.std_error)
    assert moved.std_error == pytest.approx(base.std_error, rel=1e-3)


def test_units_of_a_posterior_change_nothing():
    x = np.random.default_rng(0).logistic(size=(60, 2))
    values, scores, scale = np.cos(x @ [0.5, 0.3]), -np.tanh(x / 2), np.array([1e-6, 1e5])
    base = mlcf.estimate([mlcf.Level(x, values, scores)])
    moved = mlcf.estimate([mlcf.Level((x + 30) * scale, values, scores / scale)])
    assert moved.mean == pytest.approx(base.mean, abs=1e-3 * base.std_error)
    assert moved.std_error == pytest.approx(base.std_error, rel=1e-3)


def test_order_of_independent_points_changes_nothing(wave):
    x = wave.points(50)
    results = [
        mlcf.estimate([mlcf.Level(x[rows], wave(x[rows]))], wave.inputs)
        for rows in (np.arange(50), np.argsort(x[:, 1]), np.random.default_rng(1).permutation(50))
    ]
    assert len({(result.mean, result.std_error) for result in results}) == 1


@pytest.mark.parametrize(
    "given",
    [stats.lognorm(0.5), stats.beta(0.5, 2), stats.triang(0.3), stats.laplace(), stats.t(7)],
)
def test_a_quadratic_is_integrated_almost_exactly(given):
    x = given.rvs(30, random_state=0)
    result = mlcf.estimate([mlcf.Level(x, x**2 - x)], [given])
    error = abs(result.mean - (given.moment(2) - given.mean()))
    assert error < 1e-4 * np.std(x**2 - x)
    assert error <= 4 * result.std_error


def test_an_exact_fit_allows_for_the_rounding_of_a_huge_offset(wave):
    x = wave.points(200)
    result = mlcf.estimate([mlcf.Level(x, 1e12 + x[:, 1])], wave.inputs)
    assert np.spacing(1e12) <= result.std_error < 1e-3
    assert result.mean == pytest.approx(1e12 + 0.5, abs=2 * result.std_error)


def test_it_falls_back_on_noise_and_says_so(wave):
    noise = np.random.default_rng(1).standard_normal(100)
    result = mlcf.estimate([mlcf.Level(wave.points(100), noise)], wave.inputs)
    assert result.levels[0].model in ("plain mean", "polynomial")
    assert result.mean == pytest.approx(noise.mean(), abs=0.2 * stats.sem(noise))
    assert result.std_error == pytest.approx(stats.sem(noise), rel=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_term_adds_its_value_and_no_error(method, wave):
    first = wave.level(30)
    alone = mlcf.estimate([first], wave.inputs, method=method)
    constant = mlcf.Level(wave.points(8, seed=1), np.full(8, 0.25))
    result = mlcf.estimate([first, constant], wave.inputs, method=method)
    assert result.mean == pytest.approx(alone.mean + 0.25)
    assert result.interval() == pytest.approx(np.add(alone.interval(), 0.25))


@pytest.mark.parametrize("method", METHODS)
def test_one_run_gives_an_unbounded_interval_and_a_warning(method, wave):
    levels = [wave.level(30), mlcf.Level([[0.1, 0.2]], [0.5])]
    result = mlcf.estimate(levels, wave.inputs, method=method)
    assert result.mean == pytest.approx(result.levels[0].mean + 0.5)
    assert result.interval() == (-np.inf, np.inf)
    assert np.isfinite(result.levels[0].interval()).all()
    assert "Level 1 has a single point" in result.warnings[0]


def test_repeated_points_count_in_a_mean_but_do_not_narrow_it(wave):
    x = wave.points(30)
    rows = np.tile(np.arange(30), 4)
    for method in ("auto", "mlmc"):
        once = mlcf.estimate([mlcf.Level(x, wave(x))], wave.inputs, method=method)
        often = mlcf.estimate([mlcf.Level(x[rows], wave(x)[rows])], wave.inputs, method=method)
        assert often.std_error == pytest.approx(once.std_error)
    uneven = np.append(rows, [0] * 50)
    result = mlcf.estimate([mlcf.Level(x[uneven], wave(x)[uneven])], method="mlmc")
    assert result.mean == pytest.approx(wave(x)[uneven].mean())


def test_a_few_outputs_are_fitted_as_if_alone(wave):
    x = wave.points(50)
    values = np.column_stack([wave(x), 1e9 * np.abs(x[:, 0]), np.full(50, 3.0)])
    together = mlcf.estimate([mlcf.Level(x, values)], wave.inputs)
    for j in range(3):
        alone = mlcf.estimate([mlcf.Level(x, values[:, j])], wave.inputs)
        assert together.mean[j] == pytest.approx(alone.mean, abs=1e-3 * alone.std_error)
        assert together.std_error[j] == pytest.approx(alone.std_error, rel=1e-3)
        assert together.levels[0].model[j] == alone.levels[0].model


def test_smooth_outputs_keep_their_gain_among_many_noisy_ones(wave, covers):
    x, rates = wave.points(80), np.linspace(0.3, 1.2, 10)
    noise = np.random.default_rng(1).standard_normal((80, 29))
    values = np.column_stack([noise, np.cos(np.outer(x[:, 0], rates)) + x[:, 1:], np.zeros(80)])
    means = np.concatenate([np.zeros(29), np.exp(-(rates**2) / 2) + 0.5, [0]])
    result = mlcf.estimate([mlcf.Level(x, values)], wave.inputs)
    assert covers(result, means).mean() >= 0.9
    assert np.abs(result.mean - means)[29:].max() < 1e-3


def test_a_hundred_inputs_of_which_few_matter(covers):
    x = np.random.default_rng(0).random((150, 100))
    values = np.exp(x[:, 40] + x[:, 70]) + 0.01 * x.sum(axis=1)
    result = mlcf.estimate([mlcf.Level(x, values)], [stats.uniform()] * 100)
    assert covers(result, (np.e - 1) ** 2 + 0.5)
    assert result.levels[0].gain > 1000


def test_many_inputs_of_equal_weight_get_an_additive_fit(covers):
    x = np.random.default_rng(0).random((200, 20))
    result = mlcf.estimate([mlcf.Level(x, np.exp(3 * x).sum(axis=1))], [stats.uniform()] * 20)
    assert covers(result, 20 * np.expm1(3) / 3)
    assert result.levels[0].gain > 1e4


@pytest.mark.parametrize("method", ["auto", "mlcf"])
def test_a_large_level_is_fitted_in_part_and_loses_nothing(method, wave, covers):
    x = wave.points(6000)
    values = wave(x) + (x[:, 0] > 0) / 10
    small, large = (
        mlcf.estimate([mlcf.Level(x[:n], values[:n])], wave.inputs, method=method)
        for n in (400, 6000)
    )
    assert "of the points" in large.levels[0].model
    assert covers(large, wave.mean + 0.05)
    assert large.std_error < small.std_error
    assert np.std(large.levels[0].held_out - values) < 0.1


def test_the_result_prints_and_pickles(wave):
    result = mlcf.estimate([wave.level(40), wave.level(5, seed=1)], wave.inputs)
    assert type(result.mean) is type(result.std_error) is type(result.interval()[0]) is float
    assert "95% interval" in str(result) and "smooth kernel" in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert result.interval(0.5)[1] < result.interval(0.99)[1]
    assert sum(level.share for level in result.levels) == pytest.approx(1)


SHAPES = {
    "smooth": lambda x: np.tanh(x).sum(axis=1),
    "linear": lambda x: x[:, 0],
    "constant": lambda x: np.ones(len(x)),
    "step": lambda x: (x[:, 0] > 0.7) * 1.0,
    "spike": lambda x: 1e8 * (np.arange(len(x)) == 0) + x[:, 0],
    "rounding": lambda x: (x[:, 0] + 0.1) - x[:, 0],
}
DISTRIBUTIONS = [
    stats.norm(),
    stats.uniform(),
    stats.cauchy(),
    stats.lognorm(2),
    stats.beta(0.2, 1),
]


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    terms=st.lists(
        st.tuples(st.integers(1, 16), st.sampled_from(list(SHAPES))), min_size=1, max_size=4
    ),
    inputs=st.lists(st.sampled_from(DISTRIBUTIONS), min_size=1, max_size=3),
    kind=st.sampled_from(["stated", "posterior", "nested", "repeated", "chosen", "outputs"]),
    method=st.sampled_from(["auto", "auto", "auto", "mlcf", "mlcf-split"]),
)
@pytest.mark.filterwarnings("error")
def test_any_small_problem_gets_a_finite_estimate(terms, inputs, kind, method):
    rng = np.random.default_rng(len(terms))
    pool = np.column_stack([given.rvs(16, random_state=rng) for given in inputs])
    levels = []
    for count, shape in terms:
        x = pool[:count] if kind == "nested" else pool[rng.choice(16, count, kind == "repeated")]
        values = SHAPES[shape](x)
        if kind == "outputs":
            values = np.column_stack([values, *(other(x) for other in SHAPES.values())])
        design = np.where(np.arange(count) < 2, "iid", "chosen") if kind == "chosen" else None
        levels.append(mlcf.Level(x, values, -np.tanh(x), design=design))
    result = mlcf.estimate(levels, None if kind == "posterior" else inputs, method=method)
    assert np.isfinite(result.mean).all()
    assert not np.isnan(result.interval()).any()
    single = any(len(np.unique(level.points, axis=0)) == 1 for level in levels)
    assert single or np.isfinite(result.interval()).all()
