"""Calibration: divergence from the true posterior, coverage, and runs, beside two peers.

python -m benchmarks.calibration [PROBLEM ...] [--replicates N] [--methods mlcf pyvbmc smoother]

The problems of sbibm need its files: pip install --no-deps sbibm. Rows of other problems,
methods and seeds stay in the table.
"""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special, stats
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks import Row, column, judge, options, print_table, read_table, write_table
from benchmarks.problem import Floats
from mlcf.calibration import sampling

_STAN = Path(__file__).parents[1] / "stan" / "lotka_volterra.stan"
_REFERENCE_POINTS = 2**18
# The ensemble smoother's members and steps.
_MEMBERS, _STEPS = 25, 4


@dataclass(frozen=True)
class Case:
    """`model` takes (n, d) inputs and a level to (n, m + 1): what is measured, and a prediction.

    Without `measured`, each replicate draws true inputs from the priors, and adds noise.
    """

    model: Callable[[Floats, int], Floats]
    priors: list[Any]
    sd: float
    costs: tuple[int, ...] = (1, 4, 16)
    fine_runs: int = 25
    measured: Callable[[], Floats] | None = None
    reference: Callable[[], Floats] | None = None

    def inputs(self, z: Floats) -> Floats:
        """From normal scores."""
        unit = special.ndtr(np.atleast_2d(z).clip(-8, 8))
        return np.column_stack([prior.ppf(u) for prior, u in zip(self.priors, unit.T, strict=True)])

    def finest(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.model(self.inputs(z), len(self.costs) - 1)

    def log_likelihood(self, y: Floats, z: Floats) -> Floats:
        squares = ((self.finest(z)[:, :-1] - y) ** 2).sum(axis=1) / self.sd**2
        return -np.nan_to_num(squares, nan=1e30, posinf=1e30) / 2


def lognormal(median: float, spread: float) -> Any:
    return stats.lognorm(spread, scale=median)


def runge_kutta(rates: Any, state: Floats, span: float, spans: int, steps: int) -> Floats:
    """(n, components, spans + 1) the state after each span, from one of shape (components, n)."""
    states, h = [state], span / steps
    for _ in range(spans):
        for _ in range(steps):
            a = rates(state)
            b = rates(state + h / 2 * a)
            c = rates(state + h / 2 * b)
            state = state + h / 6 * (a + 2 * b + 2 * c + rates(state + h * c))
        states.append(state)
    return np.transpose(states)


def reaction(x: Floats, level: int) -> Floats:
    """A → B → C, of second order in B, by implicit Euler steps. B is measured and C predicted."""
    (first, second), h = x.T, 0.5 / 4 ** (level + 1)
    a, b, seen = np.ones(len(x)), np.zeros(len(x)), []
    for _ in range(8):
        for _ in range(4 ** (level + 1)):
            a = a / (1 + h * first)
            b = (b + h * first * a) / (1 + h * second * b)
        seen.append(b)
    return np.column_stack([*seen, 1 - a - b])


def drug(x: Floats, level: int) -> Floats:
    """Absorption into two compartments with saturable clearance, by Euler steps."""
    (uptake, volume, clearance, exchange), h = x.T, 1 / 3 ** (level + 2)
    gut, blood, tissue, seen = np.full(len(x), 10.0), np.zeros(len(x)), np.zeros(len(x)), []
    for _ in range(10):
        for _ in range(3 ** (level + 2)):
            flows = uptake * gut, exchange * (blood - tissue), clearance * blood / (1 + blood / 5)
            gut, tissue = gut - h * flows[0], tissue + h * flows[1]
            blood = blood + h * (flows[0] - flows[1] - flows[2])
        seen.append(blood / volume)
    return np.column_stack([*seen, tissue])


def beam(x: Floats, level: int) -> Floats:
    """A cantilever whose stiffness is piecewise linear in its logarithm, by the midpoint rule."""
    cells = 10 * 3**level
    at, knots = (np.arange(cells) + 0.5) / cells, np.linspace(0, 1, x.shape[1])
    hats = np.array([np.interp(at, knots, row) for row in np.eye(x.shape[1])])
    slopes = np.cumsum((1.2 - at) * np.exp(-x @ hats), axis=1) / cells
    sags = np.cumsum(slopes, axis=1) / cells
    return np.column_stack([sags[:, cells // 10 - 1 :: cells // 10], slopes[:, -1]])


def plume(x: Floats, level: int) -> Floats:
    """A steady release of unknown place and strength in a current, summed over puffs."""
    east, north, strength, speed, spread, decay = x.T[:, :, None]
    ages = (np.arange(8 * 4**level) + 0.5) / (2 * 4**level)
    widths, seen = 0.3 + spread * ages, []
    for a, b in [(a, b) for a in (0, 1, 2, 3) for b in (-1, 0, 1)] + [(4, 0.5)]:
        squares = (a - east - speed * ages) ** 2 + (b - north) ** 2
        seen.append((strength * np.exp(-squares / (2 * widths) - decay * ages) / widths).mean(1))
    return np.column_stack(seen)


def fermenter(x: Floats, level: int) -> Floats:
    """Monod growth on sugar, by Euler steps. Sugar and product are measured, cells predicted."""
    (growth, saturation, conversion, death, secretion, cells), h = x.T, 1 / 4 ** (level + 1)
    sugar, product, seen = np.full(len(x), 10.0), np.zeros(len(x)), []
    for _ in range(8):
        for _ in range(4 ** (level + 1)):
            born = h * growth * cells * sugar / (saturation + sugar)
            sugar, product = sugar - born / conversion, product + h * secretion * cells
            cells = cells + born - h * death * cells
        seen += [sugar, product]
    return np.column_stack([*seen, cells])


def mirror(x: Floats, level: int) -> Floats:
    """Three sensors on a line cannot tell on which side a source is, so there are two modes."""
    cells = 2 * 4**level
    along = (np.arange(cells) + 0.5) / cells - 0.5
    squares = (x[:, :1, None] + along - np.array([[-2], [0], [2]])) ** 2 + x[:, 1:, None] ** 2
    return np.column_stack([np.sqrt(1 + squares).mean(axis=2), x[:, 1] ** 3])


def sbibm(task: str, name: str) -> Floats:
    package = find_spec("sbibm")
    assert package and package.origin, "Install sbibm, as this module's docstring says."
    folder = Path(package.origin).parent / "tasks" / task / "files" / "num_observation_1"
    return np.loadtxt(next(folder.glob(f"{name}.csv*")), delimiter=",", skiprows=1)


def epidemic(x: Floats, level: int) -> Floats:
    """sbibm's SIR. Its counts are binomial, and deviance residuals make that likelihood normal."""
    (contact, recovery), counts = x.T, sbibm("sir", "observation")

    def rates(u: Floats) -> Floats:
        return np.array([-contact * np.exp(u[1]), contact * np.exp(u[0]) - recovery])

    states = np.exp(runge_kutta(rates, np.log([[1 - 1e-6], [1e-6]]) + 0 * contact, 17, 9, 34))
    means = 1000 * states[:, 1]
    halves = special.kl_div(counts, means) + special.kl_div(1000 - counts, 1000 - means)
    residuals = np.sign(means - counts) * np.sqrt(2 * np.abs(halves))
    return np.column_stack([residuals, states[:, 0, -1]])


def predation(x: Floats, start: Floats, span: float, spans: int, steps: int) -> Floats:
    """The logarithms of the prey and then the predators, and the last number of prey."""
    alpha, beta, gamma, delta = x.T

    def rates(u: Floats) -> Floats:
        return np.array([alpha - beta * np.exp(u[1]), delta * np.exp(u[0]) - gamma])

    logs = runge_kutta(rates, np.log(start) + 0 * alpha, span, spans, steps)
    return np.column_stack([logs.reshape(len(x), -1), np.exp(logs[:, 0, -1])])


def pelts(x: Floats, level: int) -> Floats:
    return predation(x[:, [0, 1, 3, 2]], x[:, 4:6].T, 1, 20, 2 * 4**level)


def pelt_counts() -> Floats:

    data = json.loads(_STAN.with_suffix(".json").read_text())
    return np.log([*data["prey"], *data["predator"]])


def pelt_draws() -> Floats:
    """24,000 draws of NUTS, without the two noises."""
    from benchmarks.problems.posteriors import _nuts_chain

    return np.exp(np.vstack([_nuts_chain(block, 0)[0] for block in range(6)])[:, :6])


_RATES = [lognormal(np.exp(-0.125), 0.5), lognormal(np.exp(-3), 0.5)]
_OWN_RATES = [lognormal(1, 0.5), *[lognormal(np.exp(-3), 0.5)] * 2, lognormal(1, 0.5)]
CASES = {
    "reaction": Case(reaction, [stats.loguniform(0.2, 5), lognormal(1, 0.6)], 0.01),
    "mirror": Case(mirror, [stats.uniform(-2, 4), stats.norm(0.5, 1.2)], 0.02),
    "drug": Case(drug, [lognormal(m, 0.35) for m in (1, 3, 0.4, 0.3)], 0.03),
    "beam": Case(beam, [stats.norm(0, 0.4)] * 5, 0.002),
    "plume": Case(
        plume,
        [stats.norm(0, 0.3)] * 2 + [lognormal(m, 0.3) for m in (5, 0.8, 0.2, 0.3)],
        0.03,
    ),
    "fermenter": Case(fermenter, [lognormal(m, 0.3) for m in (0.6, 4, 0.5, 0.1, 0.3, 0.5)], 0.05),
    "sbibm-sir": Case(
        epidemic,
        [lognormal(0.4, 0.5), lognormal(0.125, 0.2)],
        1,
        (1,),
        75,
        partial(np.zeros, 10),
        partial(sbibm, "sir", "reference_posterior_samples"),
    ),
    "sbibm-lotka-volterra": Case(
        lambda x, _: predation(x, np.array([[30.0], [1.0]]), 2.1, 9, 42),
        _RATES * 2,
        0.1,
        (1,),
        160,
        lambda: np.log(sbibm("lotka_volterra", "observation")),
        partial(sbibm, "lotka_volterra", "reference_posterior_samples"),
    ),
    # Its two noises are unknown, which only mlcf is set up for here.
    "lynx-and-hare": Case(
        pelts, _OWN_RATES + [lognormal(10, 1)] * 2, np.nan, (1, 4, 16), 100, pelt_counts, pelt_draws
    ),
}


def divergence(draws: Floats, mean: Floats, covariance: Floats) -> float:
    """The mean of the two Kullback-Leibler divergences between normals, as PyVBMC defines it."""
    own, gap = np.cov(draws.T), draws.mean(axis=0) - mean
    ours, theirs = np.linalg.inv(own), np.linalg.inv(covariance)
    spread = np.vdot(ours, covariance) + np.vdot(theirs, own) - 2 * len(gap)
    return float(spread + gap @ (ours + theirs) @ gap) / 4


def exact(case: Case, y: Floats) -> tuple[Floats, Floats]:
    """Weighted inputs and predictions, by importance sampling on the finest model itself."""
    random, log_likelihood = np.random.default_rng(0), partial(case.log_likelihood, y)
    space = sampling.Space(np.zeros(len(case.priors), dtype=bool))
    proposal = space.tempered(lambda z: partial(np.multiply, log_likelihood(z)), random)
    z = proposal.draw(_REFERENCE_POINTS, random)
    outputs = np.vstack([case.finest(part) for part in np.split(z, 64)])
    logs = -((outputs[:, :-1] - y) ** 2).sum(axis=1) / (2 * case.sd**2) + space.log_prior(z)
    weights = special.softmax(logs - proposal.log_density(z))
    return np.column_stack([case.inputs(z), outputs[:, -1]]), weights


def with_mlcf(case: Case, y: Floats, seed: int, truth: Floats) -> tuple[Floats, Row]:
    def simulator(level: int, **inputs: Floats) -> dict[str, Floats]:
        outputs = case.model(np.column_stack(list(inputs.values())), level)
        first, second = np.array_split(outputs[:, :-1], 2, axis=1)
        return {"first": first, "second": second, "prediction": outputs[:, -1]}

    sd, names = case.sd if case.sd > 0 else lognormal(np.exp(-1), 1), "abcdef"[: len(case.priors)]
    halves = zip(("first", "second"), np.array_split(y, 2), strict=True)
    result = mlcf.run(
        simulator,
        vectorized=True,
        inputs=dict(zip(names, case.priors, strict=True)),
        observations={name: {"values": values, "sd": sd} for name, values in halves},
        levels=[{"level": level} for level in range(len(case.costs))],
        costs=case.costs,
        budget=case.fine_runs * case.costs[-1],
        seed=seed,
    )
    assert result.posterior is not None
    row: Row = {"fine_runs": result.cost / case.costs[-1]}
    row["warnings"] = " ".join(sorted({getattr(it, "name", "") for it in result.warnings}))
    if case.reference is None:
        figures = [*(result.posterior[name] for name in names), result["prediction"]]
        lower, upper = np.transpose([figure.interval() for figure in figures])
        row |= {"intervals": len(truth), "covered": int(((lower < truth) & (truth < upper)).sum())}
    return result.posterior.draws, row


def with_pyvbmc(case: Case, y: Floats, seed: int, truth: Floats) -> tuple[Floats, Row]:
    """On the finest level, in the priors' normal scores, until it stops by itself."""
    from pyvbmc import VBMC

    def log_density(z: Floats) -> float:
        return float(case.log_likelihood(y, z)[0] - (z**2).sum() / 2)

    np.random.seed(seed)
    ones = np.ones((1, len(case.priors)))
    bounds = -np.inf * ones, np.inf * ones, -ones, ones
    posterior, account = VBMC(log_density, 0 * ones, *bounds, {"display": "off"}).optimize()
    return case.inputs(posterior.sample(10**5)[0]), {"fine_runs": float(account["func_count"])}


def with_smoother(case: Case, y: Floats, seed: int, truth: Floats) -> tuple[Floats, Row]:
    """ES-MDA (Emerick and Reynolds 2013) on the finest level, in the priors' normal scores."""
    from iterative_ensemble_smoother import ESMDA

    members = max(_MEMBERS, case.fine_runs // _STEPS)
    z = np.random.default_rng(seed).normal(size=(len(case.priors), members))
    smoother = ESMDA(np.full(len(y), case.sd**2, dtype=float), y, alpha=_STEPS, seed=seed)
    for _ in range(_STEPS):
        smoother.prepare_assimilation(Y=case.finest(z.T)[:, :-1].T)
        z = smoother.assimilate_batch(X=z)
    return case.inputs(z.T), {"fine_runs": float(members * _STEPS)}


METHODS = {"mlcf": with_mlcf, "pyvbmc": with_pyvbmc, "smoother": with_smoother}


def measure(name: str, seed: int, methods: list[str]) -> list[Row]:
    case, random = CASES[name], np.random.default_rng([seed, len(name)])
    if case.measured and case.reference:
        y, values = case.measured(), case.reference()
        weights = np.full(len(values), 1 / len(values))
    else:
        y = case.finest(random.normal(size=len(case.priors)))[0, :-1]
        y += case.sd * random.normal(size=len(y))
        values, weights = exact(case, y)
    truth, d, rows = weights @ values, len(case.priors), []
    covariance = np.cov(values[:, :d].T, aweights=weights, ddof=0)
    for method in (it for it in methods if it == "mlcf" or case.sd > 0):
        began = time.process_time()
        draws, row = METHODS[method](case, y, seed, truth)
        row["seconds"] = time.process_time() - began
        about = {"problem": name, "inputs": d, "levels": len(case.costs), "method": method}
        rows.append(
            about | {"seed": seed, "divergence": divergence(draws, truth[:d], covariance)} | row
        )
        print(
            *(f"{it:.3g}" if isinstance(it, float) else it for it in rows[-1].values()), flush=True
        )
    return rows


def main() -> int:
    parser = options(__doc__, CASES, replicates=3)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given = parser.parse_args()
    path = given.folder / "calibration.csv"
    seeds = range(given.first, given.first + given.replicates)
    rows = [
        row
        for row in (read_table(path) if path.exists() else ())
        if row["problem"] not in given.names
        or row["method"] not in given.methods
        or int(row["seed"]) not in seeds
    ]
    with threadpool_limits(1):
        for name in given.names:
            for seed in seeds:
                rows += measure(name, seed, given.methods)
            write_table(path, rows)
    summary = []
    for name, method in sorted({(row["problem"], row["method"]) for row in rows}):
        own = [row for row in rows if (row["problem"], row["method"]) == (name, method)]
        medians = {
            key: np.median(column(own, key)) for key in ("fine_runs", "seconds", "divergence")
        }
        summary.append(
            {"problem": name, "method": method, **medians, "worst": column(own, "divergence").max()}
        )
    print_table(summary)
    made_up = [row for row in rows if row.get("intervals")]
    if not made_up:
        return 0
    return judge(
        [
            (
                "Covered",
                column(made_up, "covered").sum() / column(made_up, "intervals").sum(),
                "≥",
                0.92,
            ),
            (
                "Largest divergence with three levels",
                column(made_up, "divergence").max(),
                "≤",
                0.01,
            ),
            ("Most seconds with three levels", column(made_up, "seconds").max(), "≤", 60),
        ]
    )


if __name__ == "__main__":
    raise SystemExit(main())
