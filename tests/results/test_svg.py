"""A plot's marks lie where its own tick labels say, whatever the numbers."""

import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from mlcf.results.charts import Plot


def read_back(svg, scale):
    """The points' heights, by a straight line through the labels of the y axis."""
    root = ElementTree.fromstring(svg)
    labels = [it for it in root.findall("{*}text") if it.get("text-anchor") == "end"]
    labels = [it for it in labels if "rotate" not in it.get("transform")]
    pixels = [float(re.search(r" (.*)\)", it.get("transform"))[1]) for it in labels]
    ticks = scale(np.array([float(it.text) for it in labels]))
    heights = np.array([float(it.get("cy")) for it in root.findall(".//{*}circle")])
    assert len(set(ticks)) == len(ticks) > 1 and ((heights > 0) & (heights < 240)).all()
    return ticks[0] + (heights - pixels[0]) * (ticks[-1] - ticks[0]) / (pixels[-1] - pixels[0])


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize(
    "values", [[1, 2, 30], [1.70820, 1.70821, 1.708207], [3e-200, 1e-190, 2e-195], [2e9, 7e9, 3e9]]
)
def test_points_lie_at_their_values(values, logarithmic):
    plot, scale = Plot("x", "y", logarithmic=logarithmic), np.log10 if logarithmic else np.array
    plot.points([0, 1, 2, 3, 4], [*values, math.nan, math.inf], "red")
    span = max(np.ptp(scale(values)), logarithmic)
    assert read_back(plot.svg(), scale) == pytest.approx(scale(values), rel=0, abs=0.005 * span)


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize("values", [[], [0.0], [5.0, 5.0], [-1, 0], [0.5, 0.5 + 1e-16], [5e-324]])
def test_degenerate_numbers_and_odd_names_give_a_valid_picture(values, logarithmic):
    plot = Plot(
        "<b>\x00", "&", names=["</svg>", "a long name for a level"], logarithmic=logarithmic
    )
    plot.line(range(len(values)), values, "red", label='"')
    svg = plot.svg()
    texts = [it.text for it in ElementTree.fromstring(svg).findall("{*}text")]
    assert {"<b> ", "&", "</svg>", '"', "a long na…"} <= set(texts) and "nan" not in svg
