"""The kind of input that spans the uncertain inputs and the design variables together.

One fit over both, integrated over the inputs alone, answers for every design: the augmented space
of Moustapha and Sudret (2019), doi:10.1007/s00158-019-02290-y.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Mask
from mlcf.core.wording import did_you_mean
from mlcf.designs.statement import links, spanning
from mlcf.inputs.designs import unit_points
from mlcf.inputs.kinds import Stated
from mlcf.inputs.marginals import Continuous, Discrete
from mlcf.inputs.model import CubeModel, Nodes
from mlcf.inputs.statement.reading import is_number, read_input

# The fit's range for an input whose mean is designed leaves out this much at the extreme designs.
_TAIL = 1e-4
_STREAM = 21


class Designed(Stated):
    """The inputs' columns come first. Drawn points spread evenly over the designs.

    A design is a row of numbers, one for each of the `variables`, with a word as its number.

    chosen  the columns of the design variables.
    ranged  which of them are ranges, and not lists.
    middle  the design in the middle of each range, with the first of each list.
    """

    averaged = False

    def __init__(
        self,
        inputs: Mapping[str, Any],
        variables: Mapping[str, Any],
        correlations: Sequence[Any] = (),
        *,
        repeatable: bool = False,
    ) -> None:
        super().__init__(spanning(inputs, variables), correlations, repeatable=repeatable)
        self.uncertain, self.variables = dict(inputs), dict(variables)
        self.fitted_columns = self.varying
        self.chosen = list(range(len(self.columns) - len(variables), len(self.columns)))
        self.ranged = np.array([isinstance(self.columns[j], Continuous) for j in self.chosen])
        self.low, self.high = np.transpose([self.columns[j].support for j in self.chosen])
        self.middle = np.where(self.ranged, (self.low + self.high) / 2, self.low)
        # For each column whose mean is designed, this has the place of its variable.
        linked = links(inputs, variables)
        self._links = {
            column: list(variables).index(linked[name])
            for column, name in enumerate(self.layout.owners)
            if name in linked
        }
        if self._links:
            self._widen_marginals()

    def _widen_marginals(self) -> None:
        """The fit sees such an input as the simulator does, so that an output which depends on it
        alone is a function of one coordinate, and not of a design and a deviation."""
        marginals = list(self.columns)
        for column, at in self._links.items():
            means = np.repeat([self.low[at], self.high[at]], 2)
            ends = self._quantiles(column, means, np.tile([_TAIL, 1 - _TAIL], 2))
            marginals[column] = Continuous(stats.uniform(ends.min(), np.ptp(ends)))
        self.marginals = [marginals[j] for j in self.varying]

    def from_unit(self, u: Floats) -> Floats:
        x = super().from_unit(u)
        return self.placed(x, x[:, self.chosen])

    def coordinates(self, x: Floats) -> Floats:
        return CubeModel.coordinates(self, x) if self._links else super().coordinates(x)

    @property
    def nodes(self) -> Nodes | None:
        """The fit's mean over all designs is never shown, so dependence need not be allowed for."""
        return None

    @property
    def densities(self) -> None:
        return None

    def outside(self, x: Floats) -> Mask:
        return super().outside(x) & [column not in self._links for column in range(x.shape[1])]

    @property
    def scores(self) -> int:
        """The number of uncertain inputs that vary."""
        return len(set(self.varying).difference(self.chosen))

    def from_scores(self, scores: Floats) -> Floats:
        """Turn the inputs' independent normal scores into points that are yet to be `placed`."""
        unit = np.full((len(scores), self.dimension), 0.5)
        unit[:, : self.scores] = special.ndtr(scores)
        return super().from_unit(unit)

    def placed(self, x: Floats, designs: Floats, origins: Floats | None = None) -> Floats:
        """Move points to one design, or each to its own, from the middle or their `origins`.

        An input whose mean is designed keeps its rank, so all designs share their random numbers.
        """
        x = x.copy()
        x[:, self.chosen] = designs
        for column, at in self._links.items():
            if origins is None:
                ranks = self.columns[column].to_unit(x[:, column])
            else:
                family, first, kept = self._family(column, origins[:, at])
                ranks = (family.cdf(x[:, column]) - first) / kept
            x[:, column] = self._quantiles(column, x[:, self.chosen[at]], ranks)
        return x

    def _quantiles(self, column: int, means: Floats, ranks: Floats) -> Floats:
        family, first, kept = self._family(column, means)
        return family.ppf(first + kept * ranks.clip(1e-15, 1 - 1e-15))

    def _family(self, column: int, means: Floats) -> tuple[Any, Floats, Floats]:
        """Give an input's uncut distribution at each mean, and what lies below and in its cut."""
        name = self.layout.owners[column]
        element = column - self.layout.owners.index(name)
        distinct, which = np.unique(means, return_inverse=True)
        laws = [
            read_input(f"inputs.{name}", {**self.uncertain[name], "mean": mean}).laws[element]
            for mean in distinct.tolist()
        ]
        law = laws[0]
        keywords = {k: np.array([each.keywords[k] for each in laws])[which] for k in law.keywords}
        family = getattr(stats, law.family)(**keywords)
        return family, (first := family.cdf(law.low)), family.cdf(law.high) - first

    def restated(self, changes: Mapping[str, Any]) -> Designed:
        inputs = {**self.uncertain, **changes}
        other = Designed(inputs, self.variables, self.correlations, repeatable=self.repeatable)
        other.fitted_columns = self.fitted_columns
        return other

    def given(self, design: Floats) -> Stated:
        """Give the distribution of the points at one design."""
        values, inputs = dict(zip(self.variables, design.tolist(), strict=True)), self.uncertain
        linked = links(inputs, values).items()
        moved = {name: {**inputs[name], "mean": values[variable]} for name, variable in linked}
        return Stated(inputs | moved | values, self.correlations, repeatable=self.repeatable)

    def design(self, values: Mapping[str, Any], default: Floats | None = None) -> Floats:
        """Check a user's design, and give its row. The `default` fills in what is left out."""
        for name in values:
            if name not in self.variables:
                hint = " For an input, use `under`." if name in self.uncertain else ""
                hint = hint or did_you_mean(name, self.variables)
                raise InputError(
                    f"{name!r} is not a design variable.{hint}"
                    f" They are: {', '.join(self.variables)}."
                )
        row = self.low.copy() if default is None else default.copy()
        for at, (name, column) in enumerate(zip(self.variables, self.chosen, strict=True)):
            if name in values:
                row[at] = self._number(column, values[name])
            elif default is None and column in self.varying:
                raise InputError(
                    f"The design needs a value of {name}, which {self.range_of(column)}."
                )
        return row

    def _number(self, column: int, value: Any) -> float:
        """A number outside a range is allowed, and gets a warning with its result."""
        name, marginal = self.names[column], self.columns[column]
        if words := self.layout.words.get(name):
            if str(value) in map(str, words):
                return [*map(str, words)].index(str(value))
        elif is_number(value) and math.isfinite(value):
            if not isinstance(marginal, Discrete):
                return float(value)
            if not marginal.outside(np.array([value], dtype=float))[0]:
                return float(marginal.values[marginal.index(value)])
        raise InputError(f"The design variable {name} {self.range_of(column)}, not {value!r}.")

    def named(self, design: Floats) -> dict[str, Any]:
        """Give a design as the simulator gets it."""
        return {
            self.names[column]: self.layout.cell(column, value)
            for column, value in zip(self.chosen, design, strict=True)
        }

    def values(self, at: int, count: int) -> Floats:
        """Give the listed values of one variable, or so many equal steps through its range."""
        marginal = self.columns[self.chosen[at]]
        if isinstance(marginal, Discrete):
            return marginal.values
        return np.linspace(self.low[at], self.high[at], count)

    def spread(self, count: int, seed: int = 0) -> Floats:
        """Give every design, if they are listed and at most `count`; else an even sample."""
        each = [self.values(at, count + 1) for at in range(len(self.chosen))]
        if math.prod(map(len, each)) <= count:
            return np.array(list(itertools.product(*each)))
        unit = unit_points("sobol", len(each), 0, count, (seed, _STREAM))
        pairs = zip(self.chosen, unit.T, strict=True)
        return np.column_stack([self.columns[column].from_unit(u) for column, u in pairs])
