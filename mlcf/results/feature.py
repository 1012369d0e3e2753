"""How a feature joins a result: one file in this package, and one word in `REGISTERED`.

The way of a result is

    runs → `fitting.fit_runs` → `Result` → `dataset.dataset_of` → text, JSON, notebook and page

A feature's file defines a subclass of `Feature`, overrides the hooks that it needs, and ends with
`FEATURE = Subclass()`. The first four hooks get a `Result`. The others get only the dataset, which
may be a file of an earlier release, so they must give nothing where their variables are missing.

A `Result` is a function of its `means` and its `measure`. Its curves, statistics, warnings and
dataset are computed from these when they are first wanted, so

    result.derived(estimate, measure, extras={"mine": anything}, warnings=[...])

is a whole result for the same surrogate under another distribution of the inputs. A feature that
changes every figure returns such a result from `fitted`. Its public methods are one-line methods
of `Result`, which call its file. `fitting.refitted(dataset)` gives the `Result` of a stored file.

`limit.py` is a short example. Showing a stored result should not wait for SciPy, so import the
numerics inside the hooks that use them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.results.charts import Chart
    from mlcf.results.formatting import Table
    from mlcf.results.result import Result

# Modules of this package, in the order in which they change a result and are shown.
REGISTERED = (
    "designs",
    "posterior",
    "limit",
    "models",
    "curves",
    "spread",
    "statistics",
    "sensitivity",
)

Variables = dict[str, Any]


class Heading(str):
    """A heading inside a section."""


class Aside(str):
    """A paragraph in small print."""


@dataclass(frozen=True)
class Section:
    """A part of the page. A block is a paragraph, a `Heading`, an `Aside`, a table or charts.

    Sections with one `id` are joined. The page's own are "answer" and "trust". Any other needs a
    `title`, and comes between those two. A notebook shows the first charts of all but "trust".
    """

    id: str
    blocks: Sequence[str | Table | Sequence[Chart]]
    title: str = ""


class Feature:
    """What a feature adds to a result. Each hook does nothing unless it is overridden."""

    # Whether `variables` gets `result["name"]` itself. Otherwise it gets the whole result, and its
    # variables are then cut along `output`.
    follows_selection = False

    def fitted(self, result: Result) -> Result:
        """Give the result that a campaign or a table reports in place of this one."""
        return result

    def warnings(self, result: Result) -> Iterable[str]:
        """Give further `Diagnostic`s."""
        return ()

    def notes(self, result: Result) -> Iterable[str]:
        """Give sentences to store with the result, which are no reason to doubt it."""
        return ()

    def variables(self, result: Result) -> Variables:
        """Give variables of the dataset, as xarray takes them, and its attributes under "attrs".

        The dimension `output` has the entries of `result.shown_names`.
        """
        return {}

    def json(self, dataset: xr.Dataset) -> dict[str, Any]:
        """Give keys of the JSON object."""
        return {}

    def tables(self, dataset: xr.Dataset) -> Iterable[Table]:
        """Give tables for the terminal and the notebook. One with only a header is left out."""
        return ()

    def sentences(self, dataset: xr.Dataset) -> Iterable[str]:
        """Give the sentences that follow the tables."""
        return ()

    def sections(self, dataset: xr.Dataset) -> Iterable[Section]:
        """Give parts of the page."""
        return ()


@cache
def features() -> list[Feature]:
    return [import_module(f"mlcf.results.{name}").FEATURE for name in REGISTERED]
