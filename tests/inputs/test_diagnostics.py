import numpy as np
import pytest
import stanli
from scipy import signal

from mlcf.core.runs import Points
from mlcf.inputs.stan import Chain
from mlcf.inputs.stan.chains import diagnose


def chains_of(values, divergent=0):
    """From (chains, draws, columns), with the density of a standard normal."""
    return [
        Chain(
            Points.group(x, "mcmc", chain=number, natural=x),
            np.arange(len(x)) < divergent,
            -(x**2).sum(axis=1) / 2,
            seconds=1,
            starts=1,
        )
        for number, x in enumerate(values)
    ]


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_figures_match_stans_own():
    model = stanli.Model(
        stan_code="parameters { real a; real b; } model { a ~ cauchy(0, 1); b ~ normal(a, 1); }"
    )
    fit = model.sample(chains=4, warmup=200, samples=500, refresh=0, parallel_chains=1)
    values = np.stack([fit[name].reshape(4, 500) for name in "ab"], axis=2)
    ours, theirs = diagnose(chains_of(values), "ab"), fit.summary(["a", "b"])
    np.testing.assert_allclose(ours.r_hat, theirs.r_hat, rtol=1e-4)
    np.testing.assert_allclose(ours.ess, theirs.ess_bulk, rtol=0.02)


@pytest.mark.parametrize("rho", [-0.3, 0, 0.8])
def test_the_effective_size_of_an_autoregression(rho):
    values = signal.lfilter([1], [1, -rho], noise(4, 10_000, 1), axis=1)
    found = diagnose(chains_of(values), ["x"])
    assert found.ess == pytest.approx(40_000 * (1 - rho) / (1 + rho), rel=0.2)
    assert found.warnings == []


@pytest.mark.parametrize("fault", [lambda x: x + 1.5, lambda x: 5 * x, np.sort, np.zeros_like])
def test_a_chain_that_is_shifted_wider_drifting_or_stuck_is_reported(fault):
    values = noise(4, 500, 2)
    values[2, :, 1] = fault(values[2, :, 1])
    assert "for b" in diagnose(chains_of(values), "ab").warnings[0]


def test_a_single_chain_that_drifts_is_reported():
    drifting = noise(1, 500, 1) + np.linspace(0, 3, 500)[:, None]
    assert "R-hat" in diagnose(chains_of(drifting), "a").warnings[0]


def test_chains_that_each_stand_still_are_reported():
    assert "R-hat" in diagnose(chains_of(np.ones((4, 50, 1)) * noise(4, 1, 1)), "a").warnings[0]


def test_a_chain_in_a_minor_mode_is_named():
    values = noise(4, 200, 1)
    values[2] += 10
    assert "Chain 2 " in diagnose(chains_of(values), "a").warnings[-1]


def test_divergences_are_counted():
    found = diagnose(chains_of(noise(2, 200, 1), divergent=3), "a")
    assert found.divergences == 6
    assert "6 of 400" in found.warnings[0]


def test_a_constant_column_is_no_fault_but_a_short_chain_is():
    found = diagnose(chains_of(noise(1, 401, 2) * [1, 0]), "ab")
    assert np.isnan(found.r_hat).tolist() == [False, True]
    assert found.warnings == []
    assert "too short" in diagnose(chains_of(noise(2, 3, 1)), "a").warnings[0]
