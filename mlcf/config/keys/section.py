"""What the sections of a campaign file share: their base class, and the kinds of number."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


_NUMBER = BeforeValidator(_not_boolean)
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _NUMBER]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _NUMBER]
Finite = Annotated[float, Field(allow_inf_nan=False), _NUMBER]
# JSON has no infinity, so it is stored as the text "inf".
Limit = Annotated[float, _NUMBER, PlainSerializer(lambda it: it if math.isfinite(it) else str(it))]
Count = Annotated[int, Field(ge=1), _NUMBER]
Whole = Annotated[int, Field(ge=0), _NUMBER]
Design = Literal["iid", "sobol", "lhs"]


def bounded(**bounds: Any) -> Any:
    """The type of a finite number within pydantic's bounds, such as `gt=0`."""
    return Annotated[float, Field(allow_inf_nan=False, **bounds), _NUMBER]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)
