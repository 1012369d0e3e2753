"""The examples of docs/simulators.md and docs/posteriors.md; tests/cluster runs clusters.md's."""

import re

import pytest
from examples.manual import DOCS, commands, write_files
from examples.shell import run_here
from simulators.serving import serving

from mlcf.campaign.config import keys


def values_by_level(printed, output):
    return [float(word) for word in re.search(rf"(?m)^{output} (.*)", printed)[1].split()]


@pytest.mark.parametrize(
    ("page", "number", "output"),
    [
        ("simulators.md", 0, "remaining"),
        ("simulators.md", 1, "value"),
        ("simulators.md", 2, "final"),
        ("posteriors.md", 0, "value"),
    ],
)
def test_each_level_of_an_example_runs_and_they_agree_roughly(tmp_path, page, number, output):
    write_files(page, tmp_path)
    values = values_by_level(run_here(commands(page)[number], tmp_path), output)
    assert len(set(values)) == len(values) > 1
    assert values[-2] == pytest.approx(values[-1], rel=0.3)


def test_the_server_example(tmp_path):
    write_files("simulators.md", tmp_path)
    campaign = tmp_path / "server.yaml"
    with serving() as url:
        campaign.write_text(campaign.read_text().replace("http://localhost:4242", url))
        printed = run_here("mlcf check server.yaml", tmp_path)
    remaining, lost = (values_by_level(printed, name) for name in ("remaining", "lost"))
    assert remaining[0] < remaining[1]
    assert remaining[0] + lost[0] == pytest.approx(remaining[1] + lost[1], rel=1e-4)


@pytest.mark.parametrize(
    ("page", "section"), [("simulators.md", keys.Simulator), ("posteriors.md", keys.Posterior)]
)
def test_the_stated_defaults_are_the_real_ones(page, section):
    table = re.search(r"(?s)\| Default \| Meaning \|\n.*?\n(.*?)\n\n", (DOCS / page).read_text())[1]
    for row in table.replace("`", "").replace("Random", "None").splitlines():
        keys, defaults = (cell.strip().split(", ") for cell in row.split("|")[1:3])
        assert [str(section.model_fields[key].default) for key in keys] == defaults
