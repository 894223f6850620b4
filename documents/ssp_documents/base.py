"""Base classes of all documents: strict types, `null` read as absent, and errors that say how to fix the field."""

import difflib
from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ssp_documents.decoding import decode_json
from ssp_documents.errors import InputError
from ssp_documents.memory import collector_paused
from ssp_documents.messages import FieldError, mistakes_in, shown


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _id_text(value: Any) -> Any:
    if type(value) is str and 0 < len(value) <= 128 and value.isprintable():
        return value
    value = _whole(value)
    text = str(value) if type(value) is int else value
    if isinstance(text, str) and not (1 <= len(text) <= 128 and text.isprintable()):
        raise FieldError((), f"is {shown(text)}, but an id is 1 to 128 printable characters. Rename it.")
    return text


def without_nulls(value: Any) -> Any:
    if isinstance(value, dict) and None in value.values():
        return {key: item for key, item in value.items() if item is not None}
    return value


Id = Annotated[
    str, Field(strict=True, min_length=1, max_length=128), BeforeValidator(_id_text, json_schema_input_type=str | int)
]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Flag = Annotated[bool, Field(strict=True)]
# Goes last in an `Annotated[int, …]`, so that 100.0 counts as 100 and the range still shows in the schema.
WHOLE = BeforeValidator(_whole)
Whole = Annotated[int, Field(strict=True, ge=-(2**53), le=2**53), WHOLE]


class Document(BaseModel):
    """A JSON object that the controller writes. Unknown fields are ignored when it is read."""

    model_config = ConfigDict(frozen=True, serialize_by_alias=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _null_is_absent(cls, data: Any) -> Any:
        return without_nulls(data)

    @classmethod
    def parse(cls, source: object) -> Self:
        """Read JSON text, JSON bytes in any Unicode encoding, or decoded JSON. Raises `InputError`."""
        try:
            with collector_paused():
                return cls.model_validate(decode_json(source) if isinstance(source, str | bytes) else source)
        except ValidationError as error:
            raise InputError(mistakes_in(error)) from None

    def to_dict(self) -> dict[str, Any]:
        """Return the document as decoded JSON, without the fields that were never given."""
        return self.model_dump(mode="json", exclude_none=True, exclude_unset=True)

    def to_json(self, indent: int | None = None) -> str:
        return self.model_dump_json(exclude_none=True, exclude_unset=True, indent=indent)


class Input(Document):
    """A JSON object that users write. Unknown fields are rejected, as they are probably misspelt."""

    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _no_unknown_field(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.keys() <= cls.__pydantic_fields__.keys():
            return data
        known = [field.alias or name for name, field in cls.__pydantic_fields__.items()]
        for key, value in data.items():
            if key not in known and value is not None:
                close = difflib.get_close_matches(str(key).lower()[:200], known, n=1)
                fix = f"Did you mean {close[0]}?" if close else f"Remove it; the fields here are {', '.join(known)}."
                raise FieldError((str(key),), f"is not a known field. {fix}")
        return data


def check_unique(section: str, values: Iterable[str], field: str = "id") -> None:
    first: dict[str, int] = {}
    for i, name in enumerate(values):
        if (earlier := first.setdefault(name, i)) != i:
            raise FieldError(
                (section, i, field), f"is {shown(name)}, as is {section}[{earlier}].{field}. Rename one of them."
            )
