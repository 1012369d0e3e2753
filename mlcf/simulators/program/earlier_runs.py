"""Where a program is now given other text than the first release gave it.

Runs that were stored before hold for the text that they were given, and for no other.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from typing import Any

from mlcf.simulators.program import fields, placeholders
from mlcf.simulators.program.command import texts_to_fill
from mlcf.simulators.protocol import Spec


def spaced_names(spec: Spec, known: Collection[str]) -> list[str]:
    """The names with spaces or punctuation between braces, which used to be left as they were."""
    found = (
        placeholders.parse(braces, known)
        for text in texts_to_fill(spec).values()
        for braces in placeholders.BRACES.finditer(text)
    )
    return sorted(
        {it.name for it in found if it and not placeholders.PLAIN_NAME.fullmatch(it.name)}
    )


def fixed_fields(spec: Spec) -> list[placeholders.Placeholder]:
    found = (it for text in texts_to_fill(spec).values() for it in placeholders.find(text))
    return [it for it in found if fields.width(it.form)]


def missed_a_field(found: Collection[placeholders.Placeholder], values: Mapping[str, Any]) -> bool:
    """Whether a value, when it was written with no regard to its field, shifted the columns."""
    for placeholder in (it for it in found if it.name in values):
        for _, value in placeholder.elements(values):
            word = value is None or isinstance(value, bool | dict)
            try:
                text = json.dumps(value) if word else format(value, placeholder.form or "")
            except ValueError:
                return False  # Such a run failed.
            if len(text) != fields.width(placeholder.form):
                return True
    return False
