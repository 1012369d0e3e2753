"""Which of the numbers that a program printed or wrote are its outputs.

One rule holds throughout: every character of a number and every row of a table is understood, or
the run fails and says why.
"""

from __future__ import annotations

import codecs
import contextlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.formats import kind_of_file
from mlcf.formats.cells import parse_number
from mlcf.formats.header import is_comment
from mlcf.formats.names import bare, matches
from mlcf.formats.printed import (
    Line,
    PrintedTable,
    columns_of,
    find_tables,
    finite,
    named_parts,
    refuse_lost_rows,
    unclear_rows,
)
from mlcf.formats.table import Table
from mlcf.simulators.outputs import named_outputs, select_outputs
from mlcf.simulators.program import meshes
from mlcf.simulators.program.streams import LONGEST_TEXT, Stream, named_value, unit_of
from mlcf.simulators.protocol import RunError, Spec

_ASSIGNMENT = re.compile(r"\s*([^=:]*[^\s=:])\s*[=:]\s*([^=:]+)")
_LAST_LINES = 200
# A value that is printed twice may be rounded in one of the places.
_SAME = 0.005
# A column has settled if its last step is under this share of its mean step.
_SETTLED = 0.05


def read_result_file(path: Path, stream: Stream, spec: Spec) -> Mapping[str, Any] | None:
    """Feed a text file to `stream`, or return the named arrays of a file of another kind."""
    kind = kind_of_file(path)
    if kind and not (spec.outputs and set(spec.outputs) <= set(spec.patterns)):
        if kind in (meshes.VTK, meshes.HDF5):
            return meshes.read_arrays(path, kind, spec)
        raise RunError(
            f"wrote {stream.source}, which is {kind}, and cannot be read as a result. Have the"
            " program or a script write its results as JSON, a table of text, or `name = value`."
        )
    with path.open("rb") as file:
        wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    with path.open(encoding="utf-16" if wide else "utf-8-sig", errors="replace") as text:
        while block := text.read(2**20):
            stream.add(block.encode())
    return None


def read_outputs(
    spec: Spec, streams: Sequence[Stream], symptoms: dict[str, Any]
) -> dict[str, float]:
    """The outputs in the first of these finished streams, or by their names in the others.

    What might set the run apart from others is added to `symptoms`.
    """
    try:
        return _Reader(spec, streams, symptoms).outputs()
    except InputError as error:
        raise RunError(f"gave a result that could not be read. {error}") from None


def by_header(
    outputs: dict[str, float], header: Sequence[str], names: Sequence[str]
) -> dict[str, float]:
    """The outputs of a run that was stored without names, if its header has those now wanted."""
    named = names and all(matches(name, header) for name in names)
    if not named or not next(iter(outputs)).startswith("value["):
        return outputs
    spelled = {column: name for name in names for column in matches(name, header)[:1]}
    last_row = list(outputs.values())[-len(header) :]
    return {spelled.get(it, it): value for it, value in zip(header, last_row, strict=True)}


class _Reader:
    """Looks for the outputs by pattern, as JSON, under a header, by name, and by position."""

    def __init__(self, spec: Spec, streams: Sequence[Stream], symptoms: dict[str, Any]) -> None:
        self._spec, self._streams, self._symptoms = spec, streams, symptoms
        self._main = streams[0]
        self._names = [name for name in spec.outputs or spec.lists if name not in spec.patterns]
        self._found = {name: stream for stream in reversed(streams) for name in stream.named}

    def outputs(self) -> dict[str, float]:
        spec = self._spec
        if self._main.clipped and (spec.lists or (spec.result_file and not spec.outputs)):
            raise RunError(f"wrote over {LONGEST_TEXT:,} characters of results. Write fewer.")
        ending = self._json_or_assignments()
        record = dict(ending) if isinstance(ending, Mapping) else {}
        patterns = [name for name in spec.patterns if name in (spec.outputs or ())]
        values = record | {name: self._matched(name) for name in patterns}
        lists = [name for name in self._names if name in spec.lists and name not in record]
        columns = self._curves(lists, by_position=ending is None) if lists else {}
        singles = [name for name in self._names if name not in record and name not in columns]
        last_row = self._last_row([name for name in singles if name not in lists])
        labelled = [name for name in singles if name in last_row or name in self._found]

        problem = None
        headed = bool(singles) and all(name in last_row for name in singles)
        if not (values or columns or (headed and self._ends_in(singles))):
            try:
                numbers = self._by_position() if ending is None else ending
                outputs = named_outputs(numbers, spec.outputs)
            except (InputError, RunError) as error:
                if not spec.outputs:
                    raise
                problem = error
            else:
                if spec.outputs and labelled == singles:
                    for name, value in select_outputs(outputs, spec.outputs).items():
                        self._refuse_two_readings(name, value, "its last line", last_row)
                return outputs

        if missing := [name for name in singles if name not in labelled and not record]:
            raise self._not_found(missing[0], problem)
        values = last_row | columns | values
        for name in labelled:
            if name in last_row:
                self._refuse_two_readings(name, last_row[name], "its table", {})
            else:
                values[name] = self._named(name)
        taken = {name.lower() for name in values}
        others = {name: text for it in reversed(self._streams) for name, text in it.others.items()}
        for name in [name for name in others if name not in taken and not record]:
            with contextlib.suppress(RunError):
                values[name] = named_value(name, others[name])
        return named_outputs(values, spec.outputs)

    @cached_property
    def _tables(self) -> tuple[list[PrintedTable], list[Line]]:
        text = self._main.text
        if not (self._names or self._spec.result_file):
            start, *last = text.rstrip().rsplit("\n", _LAST_LINES)
            text = text[len(start) :] if len(last) == _LAST_LINES else text
        return find_tables(self._main.source, text)

    def _json_or_assignments(self) -> Any:
        """The JSON that ends the text, or the values of a file whose lines are `name = value`."""
        text, whole = self._main.text.strip(), bool(self._spec.result_file)
        if text.endswith(("}", "]")):
            # An indented object starts at the last opening brace in the first column.
            opening = max(text.rfind("\n{"), text.rfind("\n[")) + 1
            for candidate in (*[text] * whole, text.rpartition("\n")[2], text[opening:]):
                with contextlib.suppress(ValueError, RecursionError):
                    return json.loads(candidate)
        lines = (
            [it for it in text.split("\n") if it.strip() and not is_comment(it)] if whole else []
        )
        if not lines or not all(map(_ASSIGNMENT.fullmatch, lines)):
            return None
        pairs = {match[1]: match[2] for match in map(_ASSIGNMENT.fullmatch, lines) if match}
        for name, value in pairs.items():
            with contextlib.suppress(RunError):
                pairs[name] = named_value(name, value)
        return pairs | {name: self._named(name) for name in self._names if name in self._found}

    def _named(self, name: str) -> float | list[float]:
        text = self._text(name)
        if unit := unit_of(text):
            self._symptoms.setdefault("units", {})[name] = unit
        return named_value(name, text)

    def _text(self, name: str) -> str:
        stream = self._found[name]
        if fault := stream.faults.get(name):
            raise RunError(f"last gave {stream.named[name][:60]!r} for {name}, which {fault}")
        return stream.named[name]

    def _matched(self, name: str) -> Any:
        """The number in a pattern's group; or the numbers, which make an array."""
        if name not in self._found:
            pattern = self._spec.patterns[name]
            raise RunError(f"printed nothing that matches the pattern of {name}, {pattern}")
        text = self._text(name).strip()
        if "\n" not in text and not re.search(r"\d[,;]", text):
            return self._named(name)
        tables, _ = find_tables(f"The match of {name}", text + "\n")
        return _shaped([row for table in tables for row in table.numbers()]) or self._named(name)

    def _curves(self, lists: Sequence[str], by_position: bool) -> dict[str, Any]:
        """The columns that a header names. Without one, the lists name them in order."""
        tables = self._tables[0]
        if parts := named_parts(tables, lists, self._names):
            return self._columns(Table.join([part.read(names) for part, names in parts]), lists)
        fitting = [table for table in tables if len(lists) in table.widths]
        named = any(name in self._found and "[" in self._text(name) for name in lists)
        if named or not by_position or lists == ["value"] or sum(len(t.rows) for t in fitting) < 2:
            return {}
        self._check_order(fitting[0], lists)
        for at, table in enumerate(fitting[1:], start=1):
            refuse_lost_rows(table)
            if at + len(fitting[0].rows) > 2 and not table.continues(fitting[max(at - 2, 0) : at]):
                raise unclear_rows(table)
        return self._columns(Table.join([table.read(lists) for table in fitting]), lists)

    def _columns(self, table: Table, wanted: Sequence[str]) -> dict[str, Any]:
        """The wanted columns. The others are kept too, in lower case, if they are whole."""
        header = list(table.columns)
        plain = [name for name in wanted if matches(name, header)]
        own = zip(plain, table.require(plain, "output"), strict=True)
        values = {name: finite(table, column).tolist() for name, column in own}
        for name in [name for name in wanted if name not in plain]:
            elements = [finite(table, column) for column in columns_of(name, header)]
            values[name] = np.column_stack(elements).tolist()
        asked = {column for name in self._names for column in columns_of(name, header)}
        others = {
            bare(name).lower(): column.numbers.tolist()
            for name, column in table.columns.items()
            if self._spec.outputs and name not in asked and np.isfinite(column.numbers).all()
        }
        return others | values

    def _last_row(self, singles: Sequence[str]) -> dict[str, Any]:
        """The last value under each name that heads a column, unless it is printed again below."""
        values: dict[str, Any] = {}
        tables, after = self._tables if singles else ([], [])
        for name in singles:
            heads = [at for at, table in enumerate(tables) if _mentions(table.heading, name)]
            below = [line for table in tables[max(heads, default=0) + 1 :] for line in table.above]
            if name in self._main.named_in("\n".join(line for _, line in [*below, *after])):
                continue
            if parts := named_parts(tables, [name], self._names):
                table, names = parts[-1]
                own = [other for other in singles if columns_of(other, names)]
                row = self._columns(table.read(names, last=True), own)
                values |= {it: column[0] for it, column in row.items() if it not in singles}
                values[name] = row[name][0]
                places = [names.index(columns_of(other, names)[0]) for other in own]
                if len(places) == len(names) and places != sorted(places):
                    self._symptoms["reordered"] = True
                self._note_end([row for part, _ in parts for row in part.cells], places)
        return values

    def _ends_in(self, names: Sequence[str]) -> bool:
        """Whether the last table is one whose header has some of these names."""
        tables = self._tables[0]
        parts = (part for name in names for part, _ in named_parts(tables, [name], self._names))
        return any(part is tables[-1] for part in parts)

    def _by_position(self) -> Any:
        """The numbers of a whole result file; or the last line, if that fits the outputs."""
        (tables, after), count = self._tables, len(self._spec.outputs or ())
        after = [line for line in after if not (self._spec.result_file and is_comment(line[1]))]
        if not (after or tables):
            raise RunError("gave no result")
        if after:
            raise RunError(
                f"ended with {after[-1][1].strip()[:200]!r}, which is not a number or a JSON"
                " object. To find a result elsewhere, name it in `simulator.outputs` or"
                " `simulator.patterns`."
            )
        last, cells = tables[-1], sum(len(row) for table in tables for row in table.cells)
        whole = self._spec.result_file and (not count or count == cells or self._spec.lists)
        if whole:
            for table in tables[1:]:
                refuse_lost_rows(table)
            rows = [row for table in tables for row in table.numbers(count)]
        else:
            rows = last.numbers(count, last=True)
        self._check_order(last, self._names, tables[:-1] if whole else [])
        if len(header := last.header(self._names)) == len(rows[-1]) > 1 and not count:
            self._symptoms["columns"] = header
        if len(rows) == 1:
            alike = [
                row for table in tables for row in table.cells if len(row) == len(last.cells[-1])
            ]
            self._note_end(alike, range(len(alike[0])))
        return _shaped(rows)

    def _check_order(
        self, table: PrintedTable, names: Sequence[str], before: Sequence[PrintedTable] = ()
    ) -> None:
        """Refuse to name numbers by position where the words above them give another order."""
        header = table.header(names)
        heading = " ".join(part.heading.strip() for part in (*before, table))
        if table.widths == [1] and not before:
            heading = " ".join(line.strip() for _, line in table.above[-len(table.rows) :])
        mentions = [_mentions(heading, name) for name in names if len(name) > 1]
        starts = [mention.start() for mention in mentions if mention]
        wrong = starts != sorted(starts)
        if len(header) == len(names):
            places = [
                [at for at, it in enumerate(header) if _mentions(bare(it), name)] for name in names
            ]
            wrong = any(own and at not in own for at, own in enumerate(places))
        elif len(names) > 1 and not re.search(r":|\band\b", table.heading):
            # A header that has more names than the rows have cells shows that a column is empty.
            words = re.findall(r"[^\s,;|#%!\"]+", table.heading)
            wrong |= len(words) > len(names) == table.widths[0] and all(
                matches(it, words) for it in names
            )
        if wrong:
            raise RunError(
                f"wrote the header {heading[:200]!r}, which has other columns or another order than"
                f" {', '.join(names)}. Use the header's own names, and fill each of its columns."
            )

    def _note_end(self, rows: Sequence[Sequence[str]], places: Sequence[int]) -> None:
        """Note how far a table got, and whether the columns at `places` had stopped changing."""
        ends = [row for row in rows if len(row) == len(rows[-1])]
        ends = [ends[0], *ends[-2:]]
        numbers = np.array([[parse_number(it.strip()) for it in row] for row in ends], dtype=float)
        first, before, last = numbers[0], numbers[-2], numbers[-1]
        stepped = len(last) > 1 and first[0] <= before[0] <= last[0] < np.inf
        columns = [place for place in places if place or not stepped]
        with np.errstate(all="ignore"):
            moving = np.abs(last - before) * len(rows) > _SETTLED * np.abs(last - first)
        self._symptoms |= {"rows": len(rows), "end": last[0].item() if stepped else len(rows)}
        if len(rows) > 1 and not moving[columns].any():
            self._symptoms["settled"] = True

    def _refuse_two_readings(
        self, name: str, value: float, place: str, last_row: Mapping[str, float]
    ) -> None:
        """Refuse a `value` from this `place` that disagrees with one under the output's name."""
        text = self._text(name) if name in self._found else repr(last_row.get(name, value))
        if not re.match(r"\s*(?:[-+.]*\d|[-+]?nan|[-+]?inf\b|\*)", text, re.IGNORECASE):
            return
        named = named_value(name, text)
        if (
            isinstance(named, float)
            and isinstance(value, float)
            and not math.isclose(named, value, rel_tol=_SAME)
        ):
            raise RunError(
                f"printed `{name} = {text.split()[0]}`, but ended with the number {value:g} in"
                f" {place}, and either could be the result. Pick one with a regular expression in"
                " `simulator.patterns`, or give the output a name that the program does not print."
            )

    def _not_found(self, name: str, problem: Exception | None) -> RunError:
        ending = f" Nor could the result be read by position: {problem}" if problem else ""
        if self._spec.result_file:
            last = " ".join(self._main.text.strip().rpartition("\n")[2].split())[-80:]
            return RunError(
                f"wrote no line such as `{name} = 1.5` and no column {name} to"
                f" {self._spec.result_file}, and printed none. The file ends with {last!r}. To pick"
                " a number, give a regular expression with one group in `simulator.patterns`; or"
                f" name every column of that line in `simulator.outputs`.{ending}"
            )
        others = [other for stream in self._streams for other in stream.others]
        known = f" It printed values for: {', '.join(others[:12])}." if others else ""
        return RunError(f"printed no line such as `{name} = 1.5`.{known}{ending}")


def _mentions(text: str, name: str) -> re.Match[str] | None:
    return re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", text, re.IGNORECASE)


def _shaped(rows: list[list[float]]) -> Any:
    """A single row or a single column is a plain list."""
    if len(rows) == 1:
        return rows[0]
    return [row[0] for row in rows] if all(len(row) == 1 for row in rows) else rows
