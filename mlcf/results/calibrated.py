"""A result under a posterior: one that `observations` give, or one that a file of draws does."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from mlcf.calibration.likelihood import fit_for_prediction
from mlcf.calibration.posterior import LOST, SETTLED, Calibration
from mlcf.calibration.target import EXACT, PosteriorTarget
from mlcf.config import convert
from mlcf.config.keys import Campaign
from mlcf.config.observations import measurements
from mlcf.core.errors import Diagnostic
from mlcf.core.estimate import Estimate
from mlcf.core.level import Level
from mlcf.core.runs import TINY, Floats, Runs
from mlcf.core.wording import listing
from mlcf.curves.reduction import reduced
from mlcf.inputs.draws import BATCHES, Sampled, effective_sizes
from mlcf.inputs.kinds import Population, Stated
from mlcf.inputs.layout import Layout
from mlcf.inputs.marginals import Continuous, Marginal
from mlcf.inputs.model import InputModel
from mlcf.planning.goal import Goal, wanted_half_width
from mlcf.results.fitting import fit_runs
from mlcf.results.result import Result, estimate
from mlcf.statistics.source import Source
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.surrogate import Measure

if TYPE_CHECKING:
    import xarray as xr

# The degrees of freedom of a variance that comes from a quantile of a hundred error paths.
_PATHS_DOF = 60
_FEWEST_EFFECTIVE = 400
# The share of the variance of a mean of independent draws that is always counted.
_LEAST_SAMPLING = 0.25
# So many times as many draws are made if their own error is what misses a tolerance.
_MORE_DRAWS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The posterior of a campaign's inputs, which ``result.posterior`` gives.

    ``posterior["k"]`` is a `Result` for the input k, with `mean`, `interval()`, `sd()`,
    `quantile(p)` and `probability()`. An unknown noise is named as in ``posterior["flow.sd"]``.

    Examples
    --------
    >>> import mlcf, scipy.stats
    >>> posterior = mlcf.run(
    ...     lambda k: {"flow": 2 * k},
    ...     inputs={"k": scipy.stats.norm(0, 1)},
    ...     observations={"flow": {"value": 3, "sd": 1}},
    ...     costs=[1],
    ...     budget=20,
    ... ).posterior
    >>> round(posterior["k"].mean, 2), posterior.draws.shape
    (1.2, (16384, 1))
    """

    layout: Layout
    # The inputs' columns, and then the unknown noises.
    names: list[str]
    chains: Floats
    means: Estimate
    effective: float
    # These are None for another sampler's draws.
    priors: Sequence[Marginal] | None = None
    calibration: Calibration | None = None

    @property
    def draws(self) -> Floats:
        """The (n, d) equally weighted draws, with the inputs in their stated order."""
        return self.chains.reshape(-1, len(self.names))[:, : len(self.layout.columns)].copy()

    def __getitem__(self, name: str) -> Any:
        if not any(name in (own, own.partition("[")[0]) for own in self.names):
            raise KeyError(f"There is no input {name!r}. The inputs are: {listing(self.names)}.")
        return self._result[name]

    def to_xarray(self) -> xr.Dataset:
        """The draws by `chain` and `draw`, with a variable for each input, as ArviZ reads them."""
        import xarray as xr

        rows, shape = self.chains.reshape(-1, len(self.names)), self.chains.shape[:2]
        count = len(self.layout.columns)
        arrays = self.layout.batch(rows) | dict(
            zip(self.names[count:], rows.T[count:], strict=True)
        )
        variables = {
            name: (
                ("chain", "draw", *(f"{name}_dim_{axis}" for axis in range(array.ndim - 1))),
                array.reshape(shape + array.shape[1:]).copy(),
            )
            for name, array in arrays.items()
        }
        return xr.Dataset(variables, {"chain": range(shape[0]), "draw": range(shape[1])})

    def __repr__(self) -> str:
        return f"The posterior of {listing(self.names)}, as {self.chains[..., 0].size:,} draws."

    @cached_property
    def _result(self) -> Result:
        """An input is the output of a simulator that returns its inputs, and is fitted exactly."""
        rows = self.chains.reshape(-1, len(self.names))
        x = np.random.default_rng(0).normal(size=(64, len(self.names))) * (rows.std(axis=0) + TINY)
        x += rows.mean(axis=0)
        plain = estimate([Level(x, x, design="iid")], [stats.norm()] * x.shape[1], method="mlmc")
        fit = plain.fit
        exact = replace(
            fit.fits[0],
            mean=0 * fit.unit,
            function=partial(_inputs, fit.unit),
            held_out=fit.samples[0].values,
        )
        means = replace(plain.means, fit=replace(fit, fits=[exact]), method="auto", warnings=[])
        source = Source(means, [Level(x, x, design="iid")])
        result = replace(plain, means=means, source=source, outputs=self.names)
        figures = self.means.mean[None], self.means.std_error[None]
        result = _with_terms(result, *figures, n=len(rows), model=["draws"] * len(self.names))
        return result.derived(self.means, _measure(rows, self.names, self.effective))

    @cached_property
    def ranks(self) -> Floats:
        """(n, columns) some of the draws as probabilities of their priors."""
        rows = self.chains[:, :512].reshape(-1, len(self.names))
        return np.transpose([p.to_unit(x) for p, x in zip(self.priors or (), rows.T, strict=False)])

    @property
    def uninformed(self) -> list[str]:
        """The inputs whose posterior has all but the mean and the spread of their prior."""
        names = []
        for name, prior, ranks in zip(self.names, self.priors or (), self.ranks.T, strict=False):
            spread = prior.to_unit(prior.from_unit((np.arange(512) + 0.5) / 512)).std()
            if (
                abs(ranks.mean() - 0.5) < 0.15 * spread
                and abs(ranks.std() - spread) < 0.07 * spread
            ):
                names.append(name)
        return names


def _inputs(unit: Floats, points: Sample) -> Floats:
    return points.x / unit


def _measure(rows: Floats, names: Sequence[str], effective: float) -> Population:
    measure = Population(dict(zip(names, rows.T, strict=True)))
    measure.effective = effective
    return measure


def _with_terms(result: Result, means: Floats, errors: Floats, **others: Any) -> Result:
    """With these (terms, k) figures for its terms, which no plain mean can be compared with."""
    unknown = np.nan * means[0]
    levels = [
        replace(level, mean=mean, std_error=error, gain=unknown, variance=unknown, **others)
        for level, mean, error in zip(result.means.levels, means, errors, strict=True)
    ]
    return replace(result, means=replace(result.means, levels=levels))


def _with_error(means: Estimate, variance: Floats, dof: Floats | float) -> Estimate:
    """The estimate with one more independent part of its error."""
    variances = np.vstack(
        [np.nan_to_num(means._shares * means.std_error**2, posinf=np.inf), variance]
    )
    dofs = np.vstack([means._dofs, np.broadcast_to(dof, variance.shape)])
    return Estimate.from_parts(means.mean, variances, dofs)


def under_observations(result: Result) -> Result:
    """The result of the same runs under the posterior, from a fit that is sharp there."""
    basis, prior = result.basis, result.measure
    assert basis is not None and isinstance(prior, Stated)
    campaign, measured = basis.campaign, measurements(basis.campaign)
    runs = measured.simulated(basis.runs, basis.outputs, basis.curves)
    found = Calibration(measured, runs, prior, campaign.seed)
    (runs, inputs), used = found.local(basis.runs), found.likelihood.used
    # The mean of what a curve's components leave out is not the posterior's, so they leave little.
    reduction = reduced(runs, basis.outputs, basis.curves, inputs, 0, 1e-5)
    reduction = replace(basis.reduced, runs=reduction.runs, curves=reduction.curves)
    means, terms = fit_for_prediction(reduction.runs, inputs, used)
    # The other warnings of a fit suppose drawn points, and its own mean is of no interest.
    lacking = [it for it in result.means.warnings if Diagnostic.read(it).name == "missing-level"]
    means = replace(means, warnings=[*prior.warnings, *lacking])
    terms = replace(terms, unpaired=basis.terms.unpaired, stranded=basis.terms.stranded)
    basis = replace(basis, reduced=reduction, means=means, terms=terms)
    source = Source(means, terms.levels, terms.coarser)
    local = replace(result, means=means, source=source, basis=basis)
    result = _under(local, found, 1)
    return (
        _under(local, found, _MORE_DRAWS) if found.error < EXACT and excess(result) > 1 else result
    )


def _under(local: Result, found: Calibration, factor: int) -> Result:
    assert local.basis is not None
    runs = local.basis.reduced.runs
    (chains, worth), prior, fit = found.draws(factor), found.prior, local.fit
    x, unknown = chains[..., : len(prior.columns)], found.measurements.unknown
    names = [*prior.names, *(f"{found.measurements.observations[j].name}.sd" for j in unknown)]
    blocks = chains.mean(axis=1)
    sampling = blocks.var(axis=0, ddof=1) / len(blocks)
    inputs = Estimate.from_parts(blocks.mean(axis=0), sampling[None], np.array(len(blocks) - 1))
    outputs = fit.integrate(Measure(x))
    terms = fit.predict_terms(fit.located(x[0])).mean(axis=1)
    local = _with_terms(local, terms, outputs.std_error * np.sqrt(outputs._shares[1:]))
    if found.error < LOST:
        doubts = map(found.shift_variance, (found.values(found.z), fit.predict(found.nodes)))
    else:
        # The posterior may yet turn out to lie anywhere in the prior.
        anywhere = found.values(np.random.default_rng(0).normal(size=found.z.shape))
        seen = runs.values[runs.succeeded]
        doubts = map(_squared_distance, (anywhere, seen), (inputs.mean, outputs.mean))
    inputs, outputs = (_with_error(it, next(doubts), _PATHS_DOF) for it in (inputs, outputs))
    # Eight blocks can agree by chance, and they share one proposal, so a floor is added.
    inputs, outputs = (
        _with_error(means, _LEAST_SAMPLING * values.var(axis=0) / worth, _PATHS_DOF)
        for means, values in ((inputs, chains[0]), (outputs, fit.predict(x[0])))
    )
    effective = max(1 / (1 / worth + 1 / found.effective), 2)
    priors = [*prior.columns, *unknown.values()]
    posterior = Posterior(prior.layout, names, chains, inputs, effective, priors, found)
    measure = _measure(x.reshape(-1, x.shape[2]), prior.names, effective)
    warnings = list(_doubts(posterior, found, worth))
    return local.derived(outputs, measure, extras={"posterior": posterior}, warnings=warnings)


def _squared_distance(values: Floats, mean: Floats) -> Floats:
    return ((values - mean) ** 2).mean(axis=0)


def _doubts(posterior: Posterior, found: Calibration, worth: float) -> Iterator[str]:
    reason = ""
    if found.error >= LOST:
        reason = "the runs have not located it yet, so the means may lie anywhere in the prior"
    elif found.error > SETTLED:
        reason = f"the fit's error may move it by {found.error:.2g} of a standard deviation"
    elif not found.confirmed:
        reason = "fresh runs of the finest level have not confirmed the fit where it lies"
    if reason:
        yield Diagnostic(
            "posterior-not-settled",
            f"The posterior has not settled: {reason}. Raise `budget` to go on, or make the runs"
            " that `mlcf suggest` gives.",
        )
    if worth < _FEWEST_EFFECTIVE:
        yield Diagnostic(
            "posterior-not-settled",
            f"The posterior's draws are worth only {worth:.0f} independent ones, as it is a thin"
            " ridge or has many inputs. Fix some inputs, or narrow their priors.",
        )
    if found.misfits:
        yield Diagnostic(
            "model-misfit",
            f"The model cannot reproduce the measurements of {listing(found.misfits)} within their"
            " noise, so the posterior is narrower than it should be, and may be far off. Check the"
            " units and `sd`, widen the priors, or give `sd` a prior.",
        )
    if found.error < LOST:
        for own in zip(posterior.names, posterior.priors or (), posterior.ranks.T, strict=True):
            yield from _conflict(*own)


def _conflict(name: str, prior: Marginal, ranks: Floats) -> Iterator[str]:
    """A warning if the measurements push an input to the end of its prior."""
    if not isinstance(prior, Continuous):
        return
    upper = int(ranks.mean() > 0.5)
    gaps, bound = abs(upper - ranks), prior.support[upper]
    near, nearer = np.abs(prior.from_unit(abs(upper - np.array([1e-3, 1e-5]))) - bound)
    # At a true bound the density does not fade, as a lognormal's does towards zero.
    cut = np.isfinite(bound) and nearer < near / 30
    if cut and gaps.mean() < min(1.6 * gaps.std(), 0.2):
        yield Diagnostic(
            "prior-bound",
            f"The posterior of {name} lies against its prior's bound at {bound:g}, which therefore"
            " shapes the result. Widen the prior, unless that bound is a physical one.",
        )
    elif not cut and np.median(gaps) < stats.norm.cdf(-3):
        yield Diagnostic(
            "prior-tail",
            f"The posterior of {name} lies far in its prior's {('lower', 'upper')[upper]} tail, so"
            " the prior and the measurements disagree. Check their units, or widen the prior.",
        )


def under_chain(result: Result, draws: Sampled) -> Result:
    """The result with the error of the chain itself, which no run of the simulator can cut."""
    rows = draws.rows[draws.chains]
    sizes, fit = effective_sizes(rows), result.fit
    dofs = np.clip(sizes / 4, 1, BATCHES)
    variances = rows.var(axis=(0, 1)) / sizes
    inputs = Estimate.from_parts(draws.rows.mean(axis=0), variances[None], dofs[None])
    # Evenly spaced draws show the error of a long chain's mean, and if anything overstate it.
    thinned = rows[:, :: -(-rows[..., 0].size // 2**16)]
    values = fit.predict(thinned.reshape(-1, rows.shape[2])).reshape(*thinned.shape[:2], -1)
    sizes = effective_sizes(values)
    unfitted = sum((term.sample.values - term.held_out).var(axis=0) for term in fit.terms)
    variances = values.var(axis=(0, 1)) / sizes + unfitted / draws.effective
    outputs = _with_error(result.means, variances, np.clip(sizes / 4, 1, BATCHES))
    posterior = Posterior(draws.layout, list(draws.names), rows, inputs, draws.effective)
    warnings = []
    if draws.effective < _FEWEST_EFFECTIVE / 4:
        warnings.append(
            Diagnostic(
                "few-draws",
                f"The {len(draws.rows):,} draws are worth only {draws.effective:.0f} independent"
                " ones. Remove any warm-up from the file, and run the sampler for longer.",
            )
        )
    wanted = (
        wanted_half_width(convert.goal(result.basis.campaign), outputs.mean) if result.basis else 0
    )
    if ((result.means.half_width() <= wanted) & (wanted < outputs.half_width()))[
        result.columns
    ].any():
        warnings.append(
            Diagnostic(
                "tolerance-not-met",
                "The chain's own error keeps the interval wider than the tolerance. Run the sampler"
                " for longer; more runs of the simulator will not help.",
            )
        )
    derived = result.derived(outputs, extras={"posterior": posterior}, warnings=warnings)
    return replace(derived, means=replace(derived.means, extrapolated=result.means.extrapolated))


def excess(result: Result) -> float:
    """The widest interval of a campaign's result over its tolerance, or 0 if it has none."""
    assert result.basis is not None
    campaign, reduction = result.basis.campaign, result.basis.reduced
    statistics, goal = result.statistics, convert.goal(campaign)
    ratios = [statistics[it.name].excess(it) for it in campaign.steering if it.name in statistics]
    if goal.has_tolerance:
        wanted = wanted_half_width(goal, result.means.mean)
        ratios += list((result.means.half_width() / np.maximum(wanted, 1e-100))[result.columns])
        for curve in result.curves.values():
            widest = np.ptp(curve.interval(), axis=0).max() / 2
            ratios.append(widest / max(reduction.tolerance_of(curve), 1e-100))
    return max(ratios, default=0.0)


def posterior_target(
    campaign: Campaign, goal: Goal, prior: InputModel, outputs: Sequence[str], *, probe: bool
) -> PosteriorTarget:
    """The target of a campaign with `observations`, whose runs have these `outputs`."""
    reduced_curves = goal.curves.curves if goal.curves else []
    curves = [curve.given for curve in reduced_curves]
    outputs = [*(goal.curves.outputs if goal.curves else outputs), *(it.name for it in curves)]

    def of_runs(runs: Runs) -> float:
        runs = reduced_curves[0].runs if curves else runs
        return excess(fit_runs(campaign, runs, outputs, name="", inputs=prior, curves=curves))

    aimed = goal.has_tolerance or campaign.steering
    return PosteriorTarget(
        measurements(campaign), outputs, curves, of_runs if aimed else None, probe
    )
