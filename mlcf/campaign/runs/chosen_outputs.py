"""Where a campaign's outputs and curves are among the flat numbers of a stored run."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlcf.campaign.config.keys import Campaign
from mlcf.core.errors import CampaignError, InputError
from mlcf.core.runs import Floats, Integers
from mlcf.curves.elements import lists
from mlcf.curves.grids import Trace
from mlcf.simulators.outputs import select_outputs, summarised
from mlcf.simulators.protocol import RunError

Names = tuple[str, ...]
# A stored run is its outputs' names, its seconds, and then the outputs.
Run = tuple[Any, ...]
_FIRST = 2

_WHOLE_FILE = (
    ". The first release read only a result file's last line; to make its runs again, change"
    " `simulator.version`."
)
_OWN_GRIDS = (
    " A list whose length differs from run to run goes under `curves`, with its grid as `over`."
)


@dataclass(frozen=True)
class _Places:
    """singles  None if `simulator.outputs` does not fit the run.
    lists    of each curve and axis that the run has; -1 for an element that was not finite.
    """

    singles: dict[str, int] | None
    lists: dict[str, Integers]


class ChosenOutputs:
    def __init__(self, campaign: Campaign) -> None:
        assert campaign.simulator is not None
        self._campaign, self._simulator = campaign, campaign.simulator
        self._found: dict[Names, _Places] = {}

    def usual(self, groups: dict[tuple[int, Names], list[int]]) -> list[str]:
        """The single outputs that most runs give, which must be the same at every level."""
        self._check_curves([names for _, names in groups])
        counts: dict[int, Counter[Names | None]] = {}
        for (level, names), rows in groups.items():
            singles = self._places(names).singles
            own = None if singles is None else tuple(singles)
            counts.setdefault(level, Counter())[own] += len(rows)
        usual = {level: found.most_common(1)[0][0] for level, found in counts.items()}
        if None in usual.values():
            stored = next(names for _, names in groups if self._places(names).singles is None)
            raise CampaignError(
                f"`simulator.outputs` does not fit the stored runs, which have:"
                f" {summarised(stored)}. Correct it, or change `simulator.version` to make the runs"
                " again."
            )
        given = {level: names or () for level, names in usual.items()}
        if len({frozenset(names) for names in given.values()}) > 1:
            listed = "; ".join(f"level {at} gives {summarised(it)}" for at, it in given.items())
            raise CampaignError(
                f"The levels give different outputs: {listed}. List the ones that they share in"
                f" `simulator.outputs`.{_OWN_GRIDS * any(map(lists, given.values()))}"
            )
        return list(next(iter(given.values()), [] if self._campaign.curves else ["value"]))

    def singles(self, runs: Sequence[Run], outputs: Sequence[str]) -> Floats:
        """(runs, outputs) of runs that have the same names. `RunError` if they lack an output."""
        names = runs[0][0]
        found = self._places(names)
        places = found.singles or {}
        missing = [name for name in outputs if name not in places]
        if missing := missing or [it for it in self._campaign.lists if it not in found.lists]:
            message = f"gave no output {missing[0]!r}, only {summarised(names)}"
            if self._simulator.result_file:
                message += _WHOLE_FILE
            elif "[" in missing[0]:
                message += f".{_OWN_GRIDS}"
            raise RunError(message)
        return np.array([[run[places[name]] for run in runs] for name in outputs]).T

    def traces(self, run: Run) -> list[Trace]:
        """One for each curve. `RunError` if any of them is no curve."""
        numbers, places = np.array([np.nan, *run[1:], np.nan]), self._places(run[0]).lists
        found = []
        for name, curve in self._campaign.curves.items():
            axis = None if curve.over is None else numbers[places[curve.over]]
            found.append(Trace(axis, numbers[places[name]]))
            if fault := found[-1].fault(name, curve.over):
                raise RunError(fault)
        return found

    def _places(self, names: Names) -> _Places:
        if (known := self._found.get(names)) is not None:
            return known
        places: dict[str, Any] = {name: place for place, name in enumerate(names, start=_FIRST)}
        wanted, listed = self._campaign.lists, self._simulator.outputs
        stored, found = lists(names) if wanted else {}, {}
        for name in wanted:
            # A program's run keeps in lower case the names that nobody asked for.
            if elements := stored.get(name) or stored.get(name.lower()):
                found[name] = np.full(max(elements) + 1, -1)
                found[name][list(elements)] = [places.pop(it, -1) for it in elements.values()]
        try:
            others = None if listed is None else [it for it in listed if it not in wanted]
            singles = select_outputs(places, others)
        except RunError:
            singles = None
        return self._found.setdefault(names, _Places(singles, found))

    def _check_curves(self, stored: Iterable[Names]) -> None:
        each = {names: self._places(names).lists for names in stored}
        for name, curve in self._campaign.curves.items() if each else ():
            for key, output in ((name, name), (f"{name}.over", curve.over)):
                if output is not None and not any(output in found for found in each.values()):
                    raise InputError(
                        f"`curves.{key}` needs a list named {output!r}, but the runs give:"
                        f" {summarised(next(iter(each)))}. Correct the name, which repeats no run."
                        " If the simulator would now give that list, change `simulator.version`."
                    )
