"""Campaign files as people write them, right and wrong."""

import json
import re

import pytest
from workflow.project import MLMC, ROOT

from mlcf.campaign.config.keys import Campaign
from mlcf.campaign.config.loading import BUNDLE, CAMPAIGNS, load_campaign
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
