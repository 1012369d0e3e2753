import numpy as np
import pytest

from mlcf.variational.gradients import GradientEstimator, Settings, control_functional, integrand
from mlcf.variational.optimise import steps


def quartic_score(points):
    return -(points**3)


def quartic_elbo(parameters):
    """Of the density exp(−Σ z⁴/4), up to a constant."""
    mean, variance = parameters[0], np.exp(2 * parameters[1])
    return np.sum(parameters[1] - (mean**4 + 6 * mean**2 * variance + 3 * variance**2) / 4)


def quartic_gradient(parameters):
    shifts = 1e-6 * np.eye(4).reshape(4, 2, 2)
    slopes = [quartic_elbo(parameters + h) - quartic_elbo(parameters - h) for h in shifts]
    return np.reshape(slopes, (2, 2)) / 2e-6


PATH = [np.array([[1.0, -0.5], [-1.0, -0.7]]) + 0.1 * step for step in range(3)]


def errors_at_the_end_of_the_path(estimator, samples, replicates):
    rng = np.random.default_rng(0)
    estimates = []
    for _ in range(replicates):
        gradient = GradientEstimator(quartic_score, Settings(estimator), rng)
        estimates.append([gradient(parameters, samples) for parameters in PATH][-1])
    return np.array(estimates) - quartic_gradient(PATH[-1])


@pytest.mark.parametrize("estimator", ["mc", "mlmc", "mlmcrg"])
def test_plain_means_are_unbiased_for_the_gradient_of_the_exact_elbo(estimator):
    errors = errors_at_the_end_of_the_path(estimator, 50, 500)
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(500)).all()


def test_the_kernel_cuts_the_error_in_two_dimensions():
    plain, kernel = (errors_at_the_end_of_the_path(e, 50, 20) for e in ("mlmcrg", "mlcfrg"))
    assert np.mean(kernel**2) < np.mean(plain**2) / 4


@pytest.mark.parametrize("estimator", ["mlmcrg", "mlcfrg"])
def test_the_short_update_equals_the_full_telescoping_sum(estimator):
    settings = Settings(estimator, 8, samples=6, optimiser="plain", rate=0.05, decay_every=2)
    path = [step.parameters for step in steps(quartic_score, [1, -0.5], 0.5, settings, seed=3)]
    noises = np.random.default_rng(3).standard_normal((8, 6, 2))
    terms = []
    for t, noise in enumerate(noises):
        values = integrand(quartic_score, path[t], noise)
        if t:
            values -= integrand(quartic_score, path[t - 1], noise)
        kernel = control_functional(noise, values, "preconditioned")
        terms.append(kernel if estimator == "mlcfrg" else values.mean(axis=0))
        rate = 0.05 * 0.95 ** (t // 2)
        np.testing.assert_allclose(path[t + 1], path[t] + rate * sum(terms))
        if t:
            momentum = rate / settings.rate_at(t - 1) * (path[t] - path[t - 1])
            np.testing.assert_allclose(path[t + 1], path[t] + momentum + rate * terms[-1])


def test_with_one_sample_mlcfrg_is_mlmcrg():
    first, second = (
        list(steps(quartic_score, [1, -0.5], 0.5, Settings(estimator, 20, samples=1)))[-1]
        for estimator in ("mlcfrg", "mlmcrg")
    )
    assert np.array_equal(first.parameters, second.parameters)


@pytest.mark.parametrize(
    ("settings", "evaluations"),
    [
        (Settings("mc", 10), 50),
        (Settings("mlmc", 10), 5 + 9 * 7),
        (Settings("mlmcrg", 10), 5 + 9 * 10),
        (Settings("mlcfrg", 10, first_samples=30), 30 + 9 * 10),
        (Settings("mc", 5, decaying_samples=True, decay=0.5, decay_every=1), 5 + 3 + 2 + 1 + 1),
    ],
)
def test_every_gradient_evaluation_is_counted(settings, evaluations):
    rows = []

    def score(points):
        rows.append(len(points))
        return -points

    assert list(steps(score, [0, 0], 1, settings))[-1].evaluations == sum(rows) == evaluations
