"""From given runs to the exact model's mean, and to the finest level's bias."""

import numpy as np
import pytest
from scipy import stats

from mlcf.core.runs import Points, Runs
from mlcf.inference.bias import finest_bias
from mlcf.inference.combination import estimate_runs
from mlcf.inference.limit import extrapolate
from mlcf.inference.refinement import Refinement

INPUTS = [stats.uniform(0, 1)]
EXACT = np.e - 1


def runs_of(outputs, levels, sizes=None, seed=0):
    """`outputs(x, **level)` at the first `sizes` of one set of points."""
    sizes = sizes or [12] * len(levels)
    x = np.random.default_rng(seed).random(max(sizes))
    values = np.stack([np.column_stack(outputs(x, **level)) for level in levels], axis=1)
    tried = np.arange(len(x))[:, None] < sizes
    return Runs(Points.group(x[:, None]), np.where(tried[..., None], values, np.nan), tried)


def limit_of(outputs, levels, limit, sizes=None, seed=0, **options):
    runs = runs_of(outputs, levels, sizes, seed)
    scales = Refinement.of(levels, limit).scales
    return extrapolate(runs, estimate_runs(runs, INPUTS, **options), scales, **options)


def with_error(error, counts, **more):
    """The output is exp(x), plus (1 + x) times the error of a count."""
    levels = [{"n": n} for n in counts]
    return limit_of(lambda x, n: [np.exp(x) + (1 + x) * error(n)], levels, {"n": np.inf}, **more)


def test_each_output_has_its_own_order_on_uneven_levels():
    orders = np.array([0.5, 1.3, 2, 4])
    levels = [{"step": step} for step in (0.5, 0.3, 0.1, 0.07, 0.04)]

    def outputs(x, step):
        return [np.exp(x) + (1 + x) * step**p * (1 + step / 4) for p in orders]

    found = limit_of(outputs, levels, {"step": 0})
    assert [it.order for it in found.outputs] == pytest.approx(orders, abs=0.03)
    assert (abs(found.mean - EXACT) < found.half_width).all()
    assert (abs(found.mean - EXACT) < 0.1 * 0.04**orders).all()
    assert np.diff(found.result.interval(), axis=0)[0] == pytest.approx(2 * found.half_width)


def test_a_setting_that_counts_halvings():
    found = with_error(lambda n: 4.0**-n + 16.0**-n, range(1, 6))
    assert abs(found.mean - EXACT) < found.half_width < 0.1 * 4.0**-5


def test_two_settings_that_are_refined_at_unrelated_rates():
    levels = [{"n": n, "dt": 1 / m} for n, m in ((4, 10), (8, 10), (12, 40), (24, 50), (32, 200))]
    found = limit_of(
        lambda x, n, dt: [np.exp(x) + x * (3 / n**2 + dt)], levels, {"n": np.inf, "dt": 0}
    )
    assert abs(found.mean - EXACT) < found.half_width < 0.004


@pytest.mark.parametrize(
    ("error", "fault"),
    [
        (lambda n: 1 / (1 + (n / 60) ** 2), "stalled"),
        (lambda n: (-1) ** np.log2(n).round() / n, "oscillating"),
        (lambda n: 1 / min(n, 16), "sudden"),
    ],
)
def test_irregular_levels_are_named_and_widen_the_interval(error, fault):
    found = with_error(error, (4, 8, 16, 32))
    assert found.outputs[0].fault == fault
    assert abs(found.mean - EXACT) < 3 * found.half_width


def test_an_unstable_first_level_is_left_out():
    found = with_error(lambda n: 1e9 * (n == 2) + 1 / n, (2, 4, 8, 16, 32, 64))
    assert found.levels == (1, 2, 3, 4, 5)
    assert abs(found.mean - EXACT) < found.half_width < 1e-3


def test_errors_that_the_levels_share_do_not_hide_their_order():
    """Each plain mean is off by far more than the levels differ."""
    each = [
        with_error(lambda n: n**-2.0, (8, 16, 32, 64), sizes=[30] * 4, seed=seed, method="mlmc")
        for seed in range(20)
    ]
    assert sum(abs(it.mean - EXACT) < it.half_width for it in each) >= 17
    assert [it.outputs[0].order for it in each] == pytest.approx([2] * 20, abs=0.02)
    assert max(it.discretisation for it in each) < 0.5 * 1.5 / 64**2


def test_two_levels_give_no_bound():
    levels = [{"n": n} for n in (4, 8, 16)]
    found = limit_of(lambda x, n: [x + 1 / n], levels, {"n": np.inf}, sizes=[9, 0, 5])
    assert np.isinf(found.result.interval()).all()
    assert found.mean == pytest.approx(0.5 + 1 / 16)


def bias_of(outputs, levels):
    runs = runs_of(outputs, levels)
    result, terms = estimate_runs(runs, INPUTS)
    return finest_bias(runs, result, terms.used, None, levels)[0]


def test_different_models_have_no_bias_figure():
    models = {"a": lambda x: 0 * x, "b": lambda x: 0.4 * x, "c": lambda x: 0.4 * x + 0.1 * (1 - x)}
    levels = [{"model": name} for name in models]
    assert np.isnan(bias_of(lambda x, model: [np.exp(x) + models[model](x)], levels))


def test_named_meshes_that_behave_like_refinements_have_one():
    cells = {"coarse": 4, "medium": 8, "fine": 16}
    levels = [{"mesh": name} for name in cells]
    found = bias_of(lambda x, mesh: [np.exp(x) + (1 + x) / cells[mesh] ** 2], levels)
    assert found == pytest.approx(1.5 / 16**2, rel=0.1)


def test_levels_that_agree_by_accident_claim_no_tiny_bias():
    errors = {1e-3: 1e-7, 1e-4: 2.2e-11 + 5e-14, 1e-5: 2.2e-11}
    levels = [{"step": step} for step in errors]
    assert np.isnan(bias_of(lambda x, step: [x * (1e-6 + errors[step])], levels))


def on_a_grid(error):
    levels = [{"n": n, "m": m} for n in (4, 8, 16, 32) for m in (4, 8, 16, 32)]
    limit = {"n": np.inf, "m": np.inf}
    return limit_of(lambda x, n, m: [np.exp(x) + (1 + x) * error(n, m)], levels, limit)


def test_an_unstable_pair_of_settings_is_left_out_wherever_it_is_listed():
    limit = on_a_grid(lambda n, m: 1e6 if n > 4 * m else 3 / n**2 - 1 / m + 2 / (m * n**2))
    assert set(range(16)) - set(limit.levels) == {12}
    assert abs(limit.mean - EXACT) < limit.half_width < 0.1 / 32


def test_one_setting_that_does_not_converge_is_named():
    limit = on_a_grid(lambda n, m: 1 / n**2 + 1 / (1 + (m / 60) ** 2))
    assert limit.outputs[0].fault == "stalled" and abs(limit.mean - EXACT) < limit.half_width
