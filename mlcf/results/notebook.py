"""A result in a notebook: the terminal's tables and sentences, and the report's first charts."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

from mlcf.inference.display import html_paragraph, html_table
from mlcf.results import outcome_charts, summary
from mlcf.results.curves import bands, single_outputs

if TYPE_CHECKING:
    import xarray as xr

_CHARTED_OUTPUTS = 2


def as_html(dataset: xr.Dataset) -> str:
    (*tables, levels), sentences = summary.sections(dataset)
    curves = [outcome_charts.curve_charts(band) for band in bands(dataset)]
    first = [dataset.isel(output=it) for it in range(dataset.sizes["output"])[:_CHARTED_OUTPUTS]]
    charts = [
        *outcome_charts.long_list_charts(single_outputs(dataset))[:_CHARTED_OUTPUTS],
        *(chart for curve in curves for chart in (curve.mean, curve.runs)),
        *filter(None, map(outcome_charts.distribution, first)),
        *(chart for output in first for chart in outcome_charts.effects(output)),
    ]
    figures = "".join(
        f'<figure style="display: inline-block; width: 20em; margin: .5em; vertical-align: top">'
        f'<img src="{it.source}" alt="{html.escape(it.caption)}" style="width: 100%">'
        f"<figcaption>{html.escape(it.caption)}</figcaption></figure>"
        for it in charts
    )
    ending = [html_table(levels), *map(html_paragraph, filter(None, sentences))]
    return "".join([*map(html_table, tables), f"<div>{figures}</div>", *ending])
