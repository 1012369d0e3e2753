"""The files and commands that a page of the manual shows."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def write_files(page, folder):
    """Each block that follows its file's name."""
    text = (DOCS / page).read_text()
    for name, content in re.findall(r"(?ms)^`(\S+)`:\n```\w+\n(.*?)^```", text):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(content)


def commands(page):
    return re.findall(r"(?ms)^```sh\n(.*?)\n```", (DOCS / page).read_text())
