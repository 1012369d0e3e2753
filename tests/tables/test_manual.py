"""The commands of docs/tables.md and docs/results.md, on the files that they show."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
from examples.manual import DOCS, commands, write_files
from examples.shell import campaign_output

from mlcf.formats.limits import LIMITS


def run_page(cli, page):
    write_files("tables.md", Path())
    lines = "\n".join(commands(page)).splitlines()
    assert all(line.startswith("mlcf ") for line in lines)
    return [
        campaign_output(*words[1:]) if words[0] == "run" else cli(*words).out
        for words in (shlex.split(line)[1:] for line in lines)
    ]


def test_tables(cli):
    first, *_, campaign, _, table = run_page(cli, "tables.md")
    assert "deflection" in first and "tolerance" in first and Path("beam.html").is_file()
    for rows in (pd.read_csv("next.csv"), pd.read_excel("pilot.xlsx")):
        assert len(rows) and rows.deflection.isna().all()
    assert table.splitlines()[:6] == campaign.splitlines()[:6]


def test_results(cli):
    text, printed = run_page(cli, "results.md")
    found = json.loads(printed)
    lower, upper = found["outputs"]["deflection"]["interval"]
    # The table holds load × length³ / 30,000, times 1 − 1 / (4 cells²) for 9 and 27 cells.
    assert lower < 1000 * 8.02 / 3e4 * (1 - 1 / 2916) < upper
    assert text.split()[7] in Path("beam.html").read_text(encoding="utf-8")
    assert all(f"`{key}`" in (DOCS / "results.md").read_text() for key in found)


def test_the_stated_limits_are_the_real_ones():
    sentence = re.search("refused beyond (.*)", (DOCS / "tables.md").read_text())[1]
    stated = re.findall(r"\d+", sentence.replace(" GB", "000000000").replace(",", ""))
    assert list(map(int, stated)) == list(LIMITS.values())
