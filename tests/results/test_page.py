"""The report, as Chromium shows it. `.ci/programs-install` installs that on Debian."""

import re

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from results.datasets import PICTURE, SCRIPT, eventful, result, runs

from mlcf.core.runs import Runs
from mlcf.results.formatting import CHARTED_OUTPUTS
from mlcf.results.netcdf import read_dataset, write_dataset
from mlcf.results.page import report_page

SECTIONS = ["answer", "spread", "inputs", "trust", "cost"]


@pytest.fixture(scope="module")
def browser(require):
    path = require("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_dataset(eventful(), folder / "r.nc")
    dataset = read_dataset(folder / "r.nc")
    (folder / "r.html").write_text(report_page(dataset), encoding="utf-8")
    return dataset, (folder / "r.html").as_uri()


@pytest.mark.parametrize("width", [1280, 340])
def test_in_a_browser(browser, report, width):
    dataset, address = report
    # Without the page's own policy, only its escaping keeps a script from running.
    page = browser.new_page(viewport={"width": width, "height": 800}, bypass_csp=True, offline=True)
    requests, problems = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: problems.append(message.text))
    page.goto(address)

    assert [url for url in requests if not url.startswith("data:")] == [address] and not problems
    assert page.title() == f"{SCRIPT}: estimate"
    assert page.locator("script, [onerror]").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    sections = page.locator("section").evaluate_all("all => all.map(it => it.id)")
    assert sections == [*SECTIONS, "reproduce"]
    loaded = page.locator("img").evaluate_all("all => all.map(it => it.naturalWidth > 0 && it.alt)")
    assert len(loaded) >= 9 and all(loaded)

    assert (
        page.locator("#spread img").count() == 2
        and "±" not in page.locator(".answers").inner_text()
    )
    assert (
        page.locator("#inputs img").count() == 2
        and "100.0%" in page.locator("#inputs").inner_text()
    )
    mean = page.locator(".mean").first
    assert mean.bounding_box()["y"] < 400
    shown, unit = mean.inner_text().split(" ", 1)
    half_width = dataset.upper[0] - dataset.estimate[0]
    assert abs(float(shown) - dataset.estimate[0]) < float(half_width) / 10 and unit == PICTURE
    assert page.locator(".answer strong").first.inner_text() == SCRIPT
    assert "2 of 64 runs failed" in page.locator(".warnings").inner_text()
    assert "Neither was run" in page.locator("#saving").inner_text()
    assert "4,000 draws, with 3 divergences" in page.locator("#sampler").inner_text()
    assert f"Level coarse: {SCRIPT} = 1.5" in page.locator("#failures").inner_text()


def test_a_single_run():
    page = report_page(result(runs((1,))))
    assert "too few to say how far off" in page and "nan" not in page.split("<body>")[1].split()


def test_a_constant_output_with_no_costs():
    made = runs()
    page = report_page(result(Runs(made.points, np.zeros_like(made.values), made.tried)))
    assert "mean lies between 0 and 0" in page and "No run failed" in page


def test_many_outputs_get_a_table_and_the_first_get_charts():
    page = report_page(result(outputs=list("abcdefghij"), estimator={"method": "mlmc"}))
    assert 'class="answer"' not in page and '<th scope="row">j</th>' in page.split("</section>")[0]
    assert page.count('alt="The distribution of') == CHARTED_OUTPUTS


def test_a_nearly_exact_mean_has_few_digits_and_a_credible_saving():
    dataset = result(costs=[1, 4, 16])
    dataset["lower"], dataset["upper"] = dataset.estimate - 1e-14, dataset.estimate + 1e-14
    dataset["mc_saving"][:] = 1e11
    page = report_page(dataset)
    ends = re.search(r"lies between (\S+) and (\S+)\.<", page).groups()
    assert float(ends[0]) < dataset.estimate[0] < float(ends[1]) and len(ends[0]) == 9
    assert "over 1,000× the cost" in page and "e+11" not in page
