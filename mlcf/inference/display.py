"""A result as text, as a notebook's table, and as an xarray dataset."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.inference.estimate import Means

_OUTPUTS_PRINTED = 10
_TERM_HEADINGS = ["level", "points", "mean", "std error", "gain", "model"]
_TERM_LINE = "  {:>5} {:>7} {:>14} {:>10} {:>9}  {}"


def as_text(result: Means) -> str:
    lines = []
    for j in _shown(result):
        lines.append(_headline(result, j))
        lines += [_TERM_LINE.format(*row) for row in _terms(result, j)]
    return "\n".join([*lines, *_remarks(result)])


def as_html(result: Means) -> str:
    outputs = [
        html_paragraph(_headline(result, j)) + html_table(_terms(result, j)) for j in _shown(result)
    ]
    return "".join([*outputs, *map(html_paragraph, _remarks(result))])


def as_dataset(result: Means, outputs: Sequence[str]) -> xr.Dataset:
    """Its variables are named as those of a campaign's result file."""
    import json

    import xarray as xr

    lower, upper = result.interval()
    figures = {"estimate": result.mean, "std_error": result.std_error}
    variables: dict[str, Any] = {
        name: ("output", np.atleast_1d(values))
        for name, values in (figures | {"lower": lower, "upper": upper}).items()
    }
    variables["term_points"] = "term", [level.n for level in result.levels]
    for name in ("mean", "std_error", "variance", "gain", "model"):
        rows = [np.atleast_1d(getattr(level, name)) for level in result.levels]
        variables[f"term_{name}"] = ("term", "output"), np.array(rows)
    coords = {"output": list(outputs), "term": np.arange(len(result.levels))}
    attrs = {"method": result.method, "warnings": json.dumps(result.warnings)}
    return xr.Dataset(variables, coords, attrs)


def html_table(rows: Sequence[Sequence[str]]) -> str:
    """The first row holds the headings."""

    def line(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    return f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"


def html_paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _shown(result: Means) -> range:
    return range(min(np.size(result.mean), _OUTPUTS_PRINTED))


def _remarks(result: Means) -> list[str]:
    more = np.size(result.mean) - _OUTPUTS_PRINTED
    return [f"… and {more} more outputs"] * (more > 0) + [f"Warning: {w}" for w in result.warnings]


def _headline(result: Means, j: int) -> str:
    name, error = f"Output {j}: mean" if np.ndim(result.mean) else "Mean", _at(result.std_error, j)
    mean, lower, upper = (digits(_at(v, j), error) for v in (result.mean, *result.interval()))
    return (
        f"{name} {mean}, standard error {error:.2g}, 95% interval [{lower}, {upper}]"
        f" ({result.method})"
    )


def _terms(result: Means, j: int) -> list[list[str]]:
    rows = [_TERM_HEADINGS]
    for number, level in enumerate(result.levels):
        error = _at(level.std_error, j)
        figures = digits(_at(level.mean, j), error), f"{error:.2g}", f"{_at(level.gain, j):.3g}"
        rows.append([str(number), str(level.n), *figures, str(_at(level.model, j))])
    return rows


def _at(values: Any, j: int) -> Any:
    return np.atleast_1d(values)[j]


def digits(value: float, error: float) -> str:
    """The value, to the second digit of its error."""
    if not (0 < error < np.inf and 0 < abs(value) < np.inf):
        return f"{value:.6g}"
    digits = int(np.floor(np.log10(abs(value))) - np.floor(np.log10(error))) + 2
    return f"{value:#.{min(max(digits, 2), 16)}g}".rstrip(".")
