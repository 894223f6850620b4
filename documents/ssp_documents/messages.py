"""Turn pydantic's validation errors into messages that name the field and the fix."""

import json
from collections.abc import Sequence

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ssp_documents.errors import Mistake

MOST_MISTAKES = 20

_EXPECTED = {
    "float_type": "a number, without quotes or a unit",
    "finite_number": "a finite number",
    "int_type": "a whole number, without quotes",
    "bool_type": "true or false, without quotes",
    "string_type": "text in double quotes",
    "list_type": "a list: [...]",
    "tuple_type": "a list: [...]",
    "dict_type": "an object: {...}",
    "dataclass_type": "an object: {...}",
    "model_type": "an object: {...}",
    "model_attributes_type": "an object: {...}",
}
_RANGES = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "of at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "of at most"),
}


class FieldError(ValueError):
    """Raised by a validator: `predicate` completes a sentence about the field at `path` below the validated value."""

    def __init__(self, path: Sequence[str | int], predicate: str) -> None:
        super().__init__(predicate)
        self.path = tuple(path)


def shown(value: object) -> str:
    """Format a user's value so that it is short and safe to print."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    plain = isinstance(value, str) and value.isprintable()
    text = json.dumps(value, ensure_ascii=not plain, default=repr)
    return text if len(text) <= 60 else f"{text[:57]}..."


def field_name(path: Sequence[str | int]) -> str:
    name = ""
    for step in path:
        if isinstance(step, int):
            name += f"[{step}]"
        else:
            name += f".{step}" if step.isprintable() and 0 < len(step) <= 128 else f".{shown(step)}"
    return name.removeprefix(".")


def mistakes_in(error: ValidationError) -> list[Mistake]:
    mistakes = [_mistake(detail) for detail in error.errors(include_url=False)[:MOST_MISTAKES]]
    if (more := error.error_count() - MOST_MISTAKES) > 0:
        mistakes.append(Mistake("", f"There are {more:,} more mistakes."))
    return mistakes


def _mistake(detail: ErrorDetails) -> Mistake:
    steps = detail["loc"]
    # Pydantic puts the chosen `kind` after `bandwidth`, and `[key]` after a dictionary's key. Neither is a field.
    path = [
        step for i, step in enumerate(steps) if step != "[key]" and steps[max(i - 2, 0) : i] != ("band", "bandwidth")
    ]
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, FieldError):
        path += cause.path
    elif detail["type"].startswith("union_tag"):
        path.append("kind")
    field = field_name(path)
    return Mistake(field, f"{field or 'The document'} {cause or _predicate(detail, path)}")


def _predicate(detail: ErrorDetails, path: Sequence[str | int]) -> str:
    kind, value, context = detail["type"], detail["input"], detail.get("ctx", {})
    if kind == "missing":
        return "is missing. Add it."
    if kind == "unexpected_keyword_argument":
        return "is not a known field. Remove it, or correct its name."
    if kind.startswith("union_tag"):
        given = shown(context["tag"]) if "tag" in context else "missing"
        return f"is {given}. Write one of 'fixed', 'uniform', 'normal' or 'samples'."
    if kind == "literal_error":
        return f"is {shown(value)}. Write {context['expected']}."
    if kind == "less_than_equal" and {"gain_db", "gains_db"} & set(path[-2:]):
        return f"is {value:g}, but a gain is at most 0 dB. For a path loss of {value:g} dB, write {-value:g}."
    if kind in _RANGES:
        key, words = _RANGES[kind]
        return f"is {shown(value)}, which is out of range. Write a number {words} {context[key]:g}."
    if kind in _EXPECTED:
        return f"is {shown(value)}. Write {_EXPECTED[kind]}."
    return f"is {shown(value)}. {detail['msg']}."
