"""The project's exceptions."""

from collections.abc import Iterable
from typing import NamedTuple


class SspError(Exception):
    """Base of every error that this project raises on purpose."""


class Mistake(NamedTuple):
    """One error in an input: the field's path, and a message that says how to fix it."""

    field: str
    message: str


class InputError(SspError):
    """An input cannot be used as it is."""

    def __init__(self, mistakes: Iterable[Mistake]) -> None:
        self.mistakes = tuple(mistakes)
        super().__init__(self.mistakes)

    def __str__(self) -> str:
        return "\n".join(mistake.message for mistake in self.mistakes)

    @classmethod
    def at(cls, field: str, message: str) -> "InputError":
        return cls([Mistake(field, message)])


class SolveError(SspError):
    """A method could not produce an allocation that verifies."""
