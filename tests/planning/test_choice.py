import numpy as np
import pytest
from planning.planning_cases import (
    PLANE,
    WAVE_MEAN,
    campaign,
    converging,
    covers,
    no_runs,
    simulator,
    wave,
)
from scipy import stats

from benchmarks import rmse
from benchmarks.problem import noise
from benchmarks.problems import PROBLEMS
from mlcf.core.runs import Points, Runs
from mlcf.inference.combination import estimate_runs, terms
from mlcf.inputs.kinds import Posterior, Stated
from mlcf.planning import batch
from mlcf.planning.choice import greedy, polished
from mlcf.planning.goal import Goal, spent
from mlcf.planning.planner import Planner

LOGISTIC = PROBLEMS["logistic"]


def draws(count, problem=LOGISTIC):
    x, design, scores = problem.draw(0, count)
    return Points.group(x, design, scores=scores)


def test_greedy_matches_trying_every_candidate():
    features = np.random.default_rng(0).normal(size=(30, 12))
    covariance = features @ features.T + 0.1 * np.eye(30)

    def variance(rows):
        return 1 / np.linalg.inv(covariance[np.ix_(rows, rows)]).sum()

    rows = [0, 1, 2, 3]
    for _ in range(10):
        rows.append(min(set(range(30)) - set(rows), key=lambda row: variance([*rows, row])))
    assert (4 + greedy(covariance, 4, 10, np.ones(26))).tolist() == rows[4:]


def test_greedy_takes_the_cheaper_of_two_like_points():
    assert greedy(np.eye(4), 1, 2, np.array([3.0, 1.0, 2.0])).tolist() == [1, 2]


def test_polishing_moves_points_to_those_of_gauss():
    """Three points integrate a kernel of polynomials to degree 5 exactly, if they are Gauss's."""
    inputs = Stated([stats.uniform(-1, 2)])

    def prior(x, scores):
        basis = np.polynomial.legendre.legvander(x[:, 0], 5)[:, 1:]
        return basis @ basis.T + 1e-9 * np.eye(len(x))

    start = Points.group(np.array([[-0.6], [0.2], [0.7]]))
    moved = polished(inputs.no_points(), start, prior, inputs)
    assert moved.x[:, 0] == pytest.approx([-np.sqrt(0.6), 0, np.sqrt(0.6)], abs=0.01)


def test_chosen_points_beat_sobol_points(monkeypatch):
    def error():
        goals = (Goal(1, (1.0,), budget=50, seed=seed) for seed in range(6))
        return rmse(campaign(lambda x, _: wave(x), goal)[2].mean[0] - WAVE_MEAN for goal in goals)

    chosen = error()
    monkeypatch.setattr(batch, "_MOST_CHOSEN", 0)
    assert chosen < error() / 3


def test_a_smooth_term_keeps_drawn_points_too():
    runs, _, result = campaign(converging, Goal(3, (1.0, 4.0, 16.0), budget=800))
    assert (runs.points.design == "chosen").any()
    for term in terms(runs).levels:
        assert (term.design == "sobol").sum() >= max(5, len(term.design) // 6)
    assert covers(result, WAVE_MEAN)


@pytest.mark.parametrize(
    "function",
    [lambda x, _: wave(x) + 0.5 * noise(x), lambda x, _: (x[:, 0] > x[:, 1]).astype(float)],
    ids=["noise", "jump"],
)
def test_a_rough_problem_gets_an_unbroken_sobol_sequence(function):
    runs, _, _ = campaign(function, Goal(1, (1.0,), budget=200))
    assert set(runs.points.design) == {"sobol"}
    assert runs.points.draw.tolist() == list(range(200))


def test_slight_noise_is_left_to_drawn_points():
    runs, _, _ = campaign(lambda x, _: wave(x) + 1e-3 * noise(x), Goal(1, (1.0,), budget=400))
    assert 0 < (runs.points.design == "chosen").mean() < 0.2


def test_a_jump_that_the_first_rounds_miss_does_not_bias_the_mean():
    """Chosen points crowd into the tail where it lies."""

    def function(x, _):
        return wave(x) + (x[:, 0] > 2.326)

    for seed in range(4):
        _, _, result = campaign(function, Goal(1, (1.0,), budget=200, seed=seed))
        assert abs(result.mean[0] - WAVE_MEAN - 0.01) < 0.015


def test_no_point_is_chosen_where_runs_fail():
    def function(x, _):
        return np.where(x[:, 1] > 0.8, np.nan, wave(x))

    runs, _, _ = campaign(function, Goal(1, (1.0,), budget=150))
    assert runs.failed.sum() == pytest.approx(30, abs=3)


def test_the_papers_estimator_gets_sobol_points():
    runs, _, _ = campaign(converging, Goal(2, (1.0, 4.0), budget=150), PLANE, method="mlcf")
    assert set(runs.points.design) == {"sobol"}


def posterior_campaign(draw_cost):
    goal = Goal(3, LOGISTIC.costs, budget=1000, draw_cost=draw_cost)
    runs, _ = Planner(Posterior(draws)).run(simulator(LOGISTIC.function), goal)
    assert 900 < spent(runs, goal) <= 1000
    assert covers(estimate_runs(runs, None)[0], LOGISTIC.mean)
    return runs


@pytest.mark.parametrize("draw_cost", [0, 0.01])
def test_cheap_draws_are_chosen_among(draw_cost):
    runs = posterior_campaign(draw_cost)
    assert np.array_equal(runs.points.x, draws(len(runs)).x)
    assert runs.tried.any(axis=1).mean() < 0.5


def test_dear_draws_are_all_run_and_finer_terms_choose_among_them():
    def prior(x, scores):
        return scores @ scores.T + np.exp(-np.square(x[:, None] - x).sum(axis=2))

    goal, source = Goal(2, (1.0, 4.0), budget=160, draw_cost=1.0), Posterior(draws)
    start = no_runs(source, 2)
    points, wanted = batch.next_batch(start, (0, 1), np.array([80, 20]), goal, source, [prior] * 2)
    assert wanted.sum(axis=0).tolist() == [len(points), 20] == [80, 20]
    first, second = terms(Runs(points, simulator(LOGISTIC.function)(points, wanted), wanted)).levels
    assert set(first.design) == {"mcmc"}
    assert 10 < (second.design == "chosen").sum() <= 16


def test_the_drawn_points_of_each_term_are_the_start_of_the_chain():
    for term in terms(posterior_campaign(draw_cost=0)).levels:
        drawn = term.draw[term.design == "mcmc"]
        assert drawn.tolist() == list(range(len(drawn)))


def test_a_short_supply_of_draws_ends_the_campaign():
    source = Posterior(lambda count: draws(min(count, 40)))
    runs, rounds = Planner(source).run(
        simulator(LOGISTIC.function), Goal(3, LOGISTIC.costs, budget=1e5)
    )
    assert runs.tried[:, -1].sum() == 40
    assert "draws" in rounds[-1].reason


@pytest.mark.parametrize("name", ["logistic", "banana"])
def test_no_draw_is_chosen_twice(name):
    """A chain that rests repeats a point, and choosing it again would teach nothing."""
    problem = PROBLEMS[name]
    source = Posterior(lambda count: draws(count, problem))
    goal = Goal(len(problem.costs), problem.costs, budget=300)
    runs, _ = Planner(source).run(simulator(problem.function), goal)
    for term in terms(runs).levels:
        chosen = term.points[term.design == "chosen"]
        assert len(np.unique(chosen, axis=0)) == len(chosen)
