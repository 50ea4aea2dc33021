"""The kinds of value that keys take."""

import math
import os
import sys
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    WithJsonSchema,
)


def plain(value: Any) -> Any:
    """A mapping from Python may hold tuples, paths, arrays and NumPy's numbers."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return math.inf  # which is refused as any other number that is not finite
    return value.tolist() if hasattr(value, "tolist") else value


def _no_null(text: str) -> str:
    if "\0" in text:
        raise ValueError("it has a null character. Remove that")
    return text


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError('give the name of a text encoding, such as "cp1251" or "shift_jis"') from None
    return name


NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})
Word = BeforeValidator(lambda value: value.strip().lower().replace("_", "-") if isinstance(value, str) else value)
Whole = BeforeValidator(lambda value: int(value) if isinstance(value, float) and value.is_integer() else value)
Positive = Annotated[float, Field(gt=0)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1), Whole]
Natural = Annotated[int, Field(ge=0), Whole]
Text = Annotated[str, AfterValidator(_no_null)]
Encoding = Annotated[str, AfterValidator(_encoding)]
Texts = Annotated[
    list[Text],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    WithJsonSchema({"type": ["array", "string"], "items": {"type": "string"}}),
]
Expressions = Annotated[Any, WithJsonSchema({"type": ["string", "object"], "additionalProperties": {"type": "string"}})]


def key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


def respelt(given: Any, british: Mapping[str, str]) -> Any:
    """A table with its keys in British spelling. One that is there in both is left as it is, and so refused."""
    if not isinstance(given, Mapping):
        return given
    return {name if british.get(name) in given else british.get(name, name): value for name, value in given.items()}


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


def one_or_table(kind: Any, *, dotted: bool = False) -> Any:
    """A value of this kind, or a table of them by name. TOML reads a name such as R.mean as a table within it."""
    one, table = (TypeAdapter(each, config=Table.model_config) for each in (kind, dict[str, kind]))

    def validated(given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given if given is None else one.validate_python(given)
        return table.validate_python(_flattened(given) if dotted else given)

    return Annotated[
        Any, PlainValidator(validated), WithJsonSchema({"anyOf": [one.json_schema(), table.json_schema()]})
    ]


def _flattened(table: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in table.items():
        flat |= {f"{name}.{own}": each for own, each in value.items()} if isinstance(value, Mapping) else {name: value}
    return flat
