"""Follows a page of the manual from top to bottom, as its reader would."""

import contextlib
import difflib
import io
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path

from examples.shell import run_here
from workflow.forked import Forked

_BLOCK = re.compile(
    r"(?ms)^(?:`(?P<file>\S+)`:\n|<!-- (?P<mark>[^\n]*) -->\n)?```(?P<kind>\w+)\n(?P<text>.*?)^```"
)
_NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?"


@dataclass
class Followed:
    """`printed` has an entry for each block that ran, and `names` are its Python's variables."""

    page: str
    printed: list = field(default_factory=list)
    names: dict = field(default_factory=lambda: {"__name__": "__main__"})
    # What the page shows, and what was printed in its place.
    outputs: list = field(default_factory=list)


def follow(text, *, workflow=False):
    """In the current folder. `page` gets today's outputs.

    `mlcf run` gives the same numbers without Snakemake, so that is used only with `workflow`.
    """
    done = Followed(text)

    def step(block):
        mark, kind, content = block["mark"] or "", block["kind"], block["text"]
        if block["file"]:
            Path(block["file"]).write_text(content)
        elif mark.startswith("output"):
            now = _excerpt(done.printed[-1], mark.partition(": ")[2])
            done.outputs.append((content, now))
            return f"<!-- {mark} -->\n```text\n{now}```"
        elif kind in ("sh", "python") and not mark.startswith("not run: "):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                if kind == "python":
                    exec(content, done.names)
                else:
                    print(*(_command(it, workflow) for it in content.splitlines()), sep="\n")
            done.printed.append(printed.getvalue())
        return block[0]

    done.page = _BLOCK.sub(step, text)
    return done


def _command(line, workflow):
    if workflow and line.startswith(("mlcf run", "mlcf study")):
        with Forked("mlcf", shlex.split(line, comments=True)[1:], ".") as process:
            return process.finished().stdout
    return run_here(line, ".")


def _excerpt(printed, starts):
    """From each line that has one of these starts, which `|` separates, to the next blank line."""
    parts = re.findall(rf"(?ms)^(?:{starts.replace(' | ', '|')}).*?(?=\n\n|\Z)", printed.strip())
    assert parts, printed
    return ("\n\n".join(parts) if starts else printed.strip()) + "\n"


def disagreement(shown, printed):
    """Loosely: nearly the same words, and about the same first decimal number in each row."""
    words = [re.sub(_NUMBER, "", it).split() for it in (shown, printed)]
    if difflib.SequenceMatcher(None, *words, autojunk=False).ratio() < 0.8:
        return "The words differ."
    rows = [
        dict(re.findall(rf"(?m)^(\S.*?)  +(?=-?\d+\.)({_NUMBER})", it)[::-1])
        for it in (shown, printed)
    ]
    for label in rows[0].keys() & rows[1].keys():
        before, now = (it[label] for it in rows)
        last_digit = 0 if "e" in before else 10.0 ** -len(before.partition(".")[2])
        if abs(float(now) - float(before)) > 0.1 * abs(float(before)) + 5 * last_digit:
            return f"{label} is {now}, not {before}."
    return None
