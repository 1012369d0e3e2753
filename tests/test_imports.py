import re

from workflow.project import ROOT


def test_imports_point_as_the_architecture_says():
    table = (ROOT / "docs" / "architecture.md").read_text().split("## The way of the data")[0]
    rows = [re.findall(r"`(\w+)`", it) for it in re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)]
    rank = {package: row for row, packages in enumerate(rows) for package in packages}
    assert set(rank) == {path.parent.name for path in (ROOT / "mlcf").glob("*/__init__.py")}
    upward = [
        (str(path.relative_to(ROOT)), imported)
        for package in rank
        for path in (ROOT / "mlcf" / package).rglob("*.py")
        for imported in re.findall(r"(?:from|import) mlcf\.(\w+)", path.read_text())
        if imported != package and rank.get(imported, len(rows)) <= rank[package]
    ]
    assert upward == []
