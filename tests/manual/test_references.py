"""The references are whole and current, and every public name has an example that runs."""

import doctest
import inspect
import pkgutil
import re

import pytest
from examples.manual import DOCS

from docs.tools import constants as constant_table
from docs.tools import keys as key_tables
from mlcf.cli.main import COMMANDS
from mlcf.config import keys
from mlcf.formats.table import LIMITS

API = (DOCS / "api.md").read_text()
PAGES = [*DOCS.parent.glob("*.md"), *DOCS.rglob("*.md"), *DOCS.parent.glob("[cer]*/README.md")]


def documented():
    """Each object of the Python reference, and each method that it lists."""
    for path, options in re.findall(r"(?m)^::: (\S+)\n((?: .*\n)*)", API):
        yield path
        for members in re.findall(r"members: \[(.+)\]", options):
            yield from (f"{path}.{member}" for member in members.split(", "))


@pytest.mark.parametrize("path", list(documented()))
def test_a_docstring_has_its_parameters_and_an_example_that_runs(path):
    named = pkgutil.resolve_name(path)
    text = inspect.getdoc(named)
    if inspect.isfunction(named) or "Parameters\n" in text:
        listed = re.findall(r"\w+", " ".join(re.findall(r"(?m)^(?:\*\*\w+|[\w, ]+ :)", text)))
        assert set(inspect.signature(named).parameters) - {"self"} <= set(listed)
    names = dict(vars(inspect.getmodule(named)))
    example = doctest.DocTestParser().get_doctest(text, names, path, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def test_every_public_name_is_in_the_python_reference():
    table = (DOCS / "stability.md").read_text().split("## The public names")[1].split("##")[0]
    rows = [re.findall(r"`([\w.]+)`", row) for row in re.findall(r"(?m)^\| .*", table)[1:]]
    public = {f"{module}.{name}" for module, *names in rows for name in names}
    for module in ("mlcf", "mlcf.variational"):
        assert {f"{module}.{it}" for it in pkgutil.resolve_name(module).__all__} <= public
    assert public <= set(re.findall(r"heading: (\S+)", API))


def test_the_tables_of_keys_are_those_of_the_code():
    page = key_tables.PAGE.read_text()
    assert page == key_tables.with_tables(page), "Run `make schema`."
    sections = {
        name
        for name, it in vars(keys).items()
        if isinstance(it, type) and issubclass(it, keys.Section) and it.model_fields
        if not name.startswith("_")
    }
    assert set(key_tables.TABLE.findall(page)) == sections


def test_every_command_is_in_its_reference():
    assert set(re.findall(r"(?m)^\| `mlcf (\w+)", (DOCS / "cli.md").read_text())) == set(COMMANDS)
    assert all(f"`{command}`" in (DOCS / "stability.md").read_text() for command in COMMANDS)


def test_every_variable_of_a_result_is_in_its_reference(project):
    text = (DOCS / "formats.md").read_text()
    assert [name for name in project.drive().variables if f"`{name}`" not in text] == []


def test_the_stated_limits_of_a_table_are_the_real_ones():
    sentence = re.search("refused beyond (.*)", (DOCS / "tables.md").read_text())[1]
    stated = re.findall(r"\d+", sentence.replace(" GB", "000000000").replace(",", ""))
    assert list(map(int, stated)) == list(LIMITS.values())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(DOCS.parent)))
def test_links_lead_somewhere_without_the_site(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if heading:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text())
            anchors = [re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in titles]
            assert heading in anchors


def test_every_page_is_in_the_sites_menu():
    listed = set(re.findall(r"- (\S+\.md)", (DOCS.parent / "mkdocs.yml").read_text()))
    assert listed == {"index.md", *(page.name for page in DOCS.glob("*.md"))}


def test_nothing_says_to_install_the_other_project_of_this_name():
    files = [*PAGES, *DOCS.parent.glob("mlcf/**/*.py")]
    advice = re.compile(r"""pip install ["']?mlcf(?!-)""")
    assert [file for file in files if advice.search(file.read_text())] == []


def test_the_table_of_constants_is_that_of_the_code():
    page = constant_table.PAGE.read_text()
    assert "`FACTORS`" in page and constant_table.with_table(page) == page
