"""Which of the numbers that a program printed or wrote are its outputs."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

from mlcf.simulators.outputs import named_outputs, select_outputs
from mlcf.simulators.program.columns import table_columns
from mlcf.simulators.program.numbers import Assignments, parse_ending, parse_file, parse_number
from mlcf.simulators.program.printed import Search, named_value
from mlcf.simulators.protocol import RunError, Spec

# A value that is printed twice may be rounded in one of the places.
_SAME = 0.005


def read_outputs(spec: Spec, text: str, searches: Sequence[Search]) -> dict[str, float]:
    """From the text of the result file or of standard output, and from what was found by name.

    Of the `searches`, the first that has a name counts.
    """
    if not spec.outputs:
        columns = table_columns(spec, text, by_position=spec.lists != ["value"])
        parse = parse_file if spec.result_file else parse_ending
        return named_outputs(columns or parse(text), None)
    wanted: dict[str, str] = {}
    others: dict[str, str] = {}
    for search in reversed(searches):
        found = search.finish()
        wanted, others = wanted | found[0], others | found[1]

    in_brackets = any(wanted.get(name, "").startswith("[") for name in spec.lists)
    if columns := table_columns(spec, text, by_position=not in_brackets):
        printed = {
            name: it
            for name, it in wanted.items()
            if name not in spec.lists or name in spec.patterns
        }
        named = _by_name(spec, {}, printed, others)
        lone = {name: it for name, it in named.items() if name in wanted and name not in spec.lists}
        return named_outputs(named | columns | lone, spec.outputs)

    record: Mapping[str, Any] = {}
    problems = []
    # Names that fit only a file's last line pick that line, as in a table of time steps.
    for parse in (parse_file, parse_ending) if spec.result_file else (parse_ending,):
        try:
            result = parse(text)
            if isinstance(result, Mapping):
                record = result
                break
            if not spec.patterns:
                outputs = named_outputs(result, spec.outputs)
                _refuse_two_readings(select_outputs(outputs, spec.outputs), wanted)
                return outputs
        except _TwoReadings:
            raise
        except RunError as error:
            problems.append(error)
    values = _by_name(spec, record, wanted, others)
    missing = [name for name in spec.outputs if name not in values]
    if record or not missing:
        return named_outputs(values, spec.outputs)
    ending = f" Nor could the result be read by position: it {problems[0]}" if problems else ""
    if spec.result_file:
        last = " ".join(text.strip().rpartition("\n")[2].split())[-80:]
        raise RunError(
            f"wrote no line such as `{missing[0]} = 1.5` to {spec.result_file}, and printed none."
            f" The file ends with {last!r}. To pick a number, give a regular expression with one"
            " group in `simulator.patterns`; or name every column of that line in"
            f" `simulator.outputs`.{ending}"
        )
    known = f" It printed values for: {', '.join(list(others)[:12])}." if others else ""
    raise RunError(f"printed no line such as `{missing[0]} = 1.5`.{known}{ending}")


class _TwoReadings(RunError):
    """The last line and a named line give different values for one output."""


def _refuse_two_readings(by_position: dict[str, float], wanted: dict[str, str]) -> None:
    if wanted.keys() != by_position.keys():
        return
    for name, text in wanted.items():
        try:
            named = named_value(name, text)
        except RunError:
            continue
        if isinstance(named, float) and not math.isclose(named, by_position[name], rel_tol=_SAME):
            raise _TwoReadings(
                f"printed `{name} = {text}`, but ended with the number {by_position[name]:g}, and"
                " either could be the result. For the first, give a regular expression in"
                " `simulator.patterns`. For the second, choose a name in `simulator.outputs` that"
                " the program does not print."
            )


def _by_name(
    spec: Spec, record: Mapping[str, Any], wanted: dict[str, str], others: dict[str, str]
) -> dict[str, Any]:
    """A pattern counts before a closing JSON object's key, and that before a printed line."""
    values = dict(record)
    for name in spec.outputs or ():
        if name in spec.patterns:
            values[name] = _matched(name, spec.patterns[name], wanted.get(name))
        elif name in wanted and (isinstance(record, Assignments) or name not in record):
            values[name] = named_value(name, wanted[name])
    taken = {name.lower() for name in values}
    for name in [name for name in others if name not in taken and not record]:
        with contextlib.suppress(RunError):
            values[name] = named_value(name, others[name])
    return values


def _matched(name: str, pattern: str, text: str | None) -> Any:
    """The number in a pattern's group; or the numbers, which make an array."""
    if text is None:
        raise RunError(f"printed nothing that matches the pattern of {name}, {pattern}")
    if (number := parse_number(text.strip())) is not None:
        return number
    with contextlib.suppress(RunError):
        return parse_file(text)
    return named_value(name, text.strip())
