"""Campaign files as people write them, right and wrong."""

import json
import random
import re

import pytest
from workflow.project import MLMC, ROOT

from mlcf.config.keys import Campaign
from mlcf.config.loading import BUNDLE, CAMPAIGNS, load_campaign
from mlcf.core.errors import InputError

NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}
WRONG = [
    ({"budgte": 5}, "`budgte` is not a known key. Replace it with `budget`"),
    ({"estimator": {"kernal": "x"}}, "`estimator.kernal` .* `kernel`"),
    ({"estimator": {"kernel": "rbf"}}, "`estimator.kernel` should be 'squared_exponential'"),
    ({"simulator": {"python": "gone.py:f"}}, "simulator.python: .*gone.py"),
    ({"simulator": {"python": "model.py:g"}}, "simulator.python: .*g"),
    ({"simulator": None}, "`simulator` is missing"),
    ({"inputs": None, "posterior": {"stan": "gone.stan"}}, "`posterior.stan`: there is no file"),
    ({"posterior": {"stan": "model.stan"}}, "exactly one of `inputs`, `population` and"),
    ({"inputs": {"x": NORMAL | {"sd": -1}, "y": NORMAL}}, "inputs.x.*sd"),
    ({"budget": 3}, "`budget` is 3, .* pilot alone costs .* Raise it"),
    (MLMC | {"budget": 35}, "`budget` is 35, .* costs 36. .*`plan.pilot`"),
    ({"budget": None}, "Add `budget`, `tolerance`"),
    ({"budget": True}, "`budget` should be a number"),
    ({"budget": "1,5"}, "`budget` should be a valid number"),
    ({"costs": [1]}, "`costs` has 1 entries, and `levels` has 2"),
    ({"costs": [1, 0]}, r"`costs\[1\]` should be greater than 0"),
    ({"levels": [{"cells": 4}, {"cells": 4}]}, r"`levels\[1\]` is the same as"),
    ({"estimator": {"method": "mlmc"}, "plan": {"rule": "adaptive"}}, "needs random points"),
    (
        {"estimator": {"method": "mlbq", "kernel": "matern52"}},
        "mlbq cannot use the kernel matern52",
    ),
    ({"timeout": 5}, "Move it under `posterior` or under `simulator`"),
    ({"inputs": {"x": {"distribution": 1}, "y": NORMAL}}, "`inputs.x.distribution` should be"),
    ({"format_version": 2}, "Upgrade mlcf"),
]
SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "code page": lambda text: f"# Größe\n{text}".encode("cp1252"),
    "exponent": lambda text: text.replace("150", "15e1").encode(),
    "leading zero": lambda text: text.replace("150", "0150").encode(),
    "quoted numbers": lambda text: re.sub(r"(sd|budget): (\d+)", r'\1: "\2"', text).encode(),
    "capitals": lambda text: text.replace("normal", "Normal").encode(),
    "tabs": lambda text: text.replace(": ", ":\t").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
}


@pytest.mark.parametrize(("keys", "message"), WRONG)
def test_a_wrong_key_is_named_with_its_fix(project, keys, message):
    with pytest.raises(InputError, match=f"case.yaml: .*{message}"):
        load_campaign(project.set(**keys).file)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"budget: 1\nseed: 1\nbudget: 2", "Line 3: the key `budget` is on line 1"),
        (b"simulator:\n\tpython: a", "Line 2: YAML takes no tabs"),
        (b"simulator:\n  command: {x}: y", "Line 2"),
        (b"cost_unit: \xb5s", "Line 1 is not UTF-8"),
        (b"", "Expected keys"),
        pytest.param(b"#" * 1_000_001, "over 1,000,000 bytes", id="large"),
    ],
)
def test_wrong_yaml_is_located(project, text, message):
    project.file.write_bytes(text)
    with pytest.raises(InputError, match=message):
        load_campaign(project.file)


RIGHT = """\
inputs:
  x: {distribution: normal, mean: 0, sd: 1}
  y:
    distribution: uniform
    low: 0
    high: 1
simulator:
  python: model.py:f
  retries: 1
  depends_on: [model.py]
levels:
  - {cells: 4}
  - {cells: 16}
costs: [1, 4]
level_names: [coarse, fine]
budget: 150
seed: 1
estimator:
  method: mlbq
  kernel: squared_exponential
plan: {rule: adaptive}
"""
# The line, what it becomes, and a part of the fix. A line is changed by one slip at a time.
SLIPS = [
    (2, "  x: {distribution: normal, mean: 0, sd: -1}", "sd"),
    (2, "  x: {distribution: gaussian, mean: 0, sd: 1}", "normal"),
    (2, "  x: {mean: 0, sd: 1}", "Add it"),
    (6, "    high: -1", "above"),
    (6, "    hihg: 1", "high"),
    (8, "  pyhton: model.py:f", "`python`"),
    (8, "  python: model.py:ff", "'f'"),
    (9, "  retries: many", "integer"),
    (9, "  budget: 150", "top level"),
    (10, "  depends_on: model.py", "brackets"),
    (10, "  depends_on: [gone.dat]", "Correct it"),
    (13, "  - {cells: 4}", "Remove one"),
    (14, "costs: [1]", "one for each level"),
    (14, "costs: [1, -4]", "greater than 0"),
    (14, "cost: [1, 4]", "`costs`"),
    (15, "level_names: [a, a]", "its own"),
    (16, "budgte: 150", "`budget`"),
    (16, "budget: lots", "number"),
    (17, "seed: -1", "0"),
    (20, "  kernel: matern52", "Remove the kernel"),
    (20, "  kernel: matern", "did you mean 'matern52'"),
    (21, "plan: {rule: adaptive, rule: mlcf}", "keep one"),
    (21, "plan: adaptive", "{key: value}"),
]


@pytest.mark.parametrize("seed", range(25))
def test_five_mistakes_get_five_messages_each_with_its_line_and_fix(project, seed):
    generator, lines = random.Random(seed), RIGHT.splitlines()
    numbers = sorted(generator.sample(sorted({slip[0] for slip in SLIPS}), 5))
    slips = [generator.choice([it for it in SLIPS if it[0] == number]) for number in numbers]
    for number, line, _ in slips:
        lines[number - 1] = line
    project.file.write_text("\n".join(lines))
    with pytest.raises(InputError) as caught:
        load_campaign(project.file)
    messages = str(caught.value).splitlines()
    assert [it.split(": ")[:2] for it in messages] == [
        ["case.yaml", f"Line {it}"] for it in numbers
    ]
    assert all(fix in message for (_, _, fix), message in zip(slips, messages, strict=True))


def test_where_only_text_will_do_it_is_text(project):
    keys = "  outputs: [NO, 007]\n  version: 1.10"
    project.file.write_text(RIGHT.replace("  retries: 1", keys).replace("coarse, fine", "off, on"))
    campaign = load_campaign(project.file)
    assert (campaign.simulator.outputs, campaign.simulator.version) == (["NO", "007"], "1.10")
    assert campaign.level_names == ["off", "on"]


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it(project, form):
    clean = load_campaign(project.file)
    project.file.write_bytes(SAVED[form](project.file.read_text()))
    assert load_campaign(project.file) == clean


@pytest.mark.parametrize("path", sorted((BUNDLE / CAMPAIGNS).iterdir()), ids=lambda it: it.stem)
def test_bundled_campaigns_load_by_name(path):
    assert load_campaign(path.stem) == load_campaign(path, need="study")


def test_the_published_schema_is_current():
    published = json.loads((ROOT / "config" / "campaign.schema.json").read_text())
    assert published == Campaign.model_json_schema(), "Run `make schema`."
