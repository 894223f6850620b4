"""Reading and writing the files that a command is given."""

import contextlib
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ssp_documents.base import Document
from ssp_documents.errors import InputError, Mistake
from ssp_documents.state import NetworkState
from ssp_documents.units import some
from ssp_importers.files.streams import read_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

D = TypeVar("D", bound=Document)
PICTURES = (".png", ".svg", ".pdf")
_FORMAT_ENDING = re.compile(r"\.(?!(\d+|tmp|out)$)[a-z0-9]{1,8}")
"""An extension that names a format, unlike those of `run-0.5`, `plan.tmp` or a name from mktemp."""


def read_document(path: Path, model: type[D]) -> D:
    content = read_bytes(path)
    try:
        return model.parse(content)
    except InputError as error:
        name = "standard input" if str(path) == "-" else path
        raise InputError(Mistake(field, f"{name}: {message}") for field, message in error.mistakes) from None


def read_state(path: Path) -> NetworkState:
    """Read a state to plan for. Solving reads no clock, so warn of grants that have passed by this machine's."""
    state, now = read_document(path, NetworkState), datetime.now(UTC)
    band = state.band
    if band and (
        late := [node for node, end in band.expires_at.items() if end <= now and node not in band.expired_nodes]
    ):
        print(
            f"Warning: band.expires_at has passed for {some(late)}, but this command still lets them use the band. "
            "Ask the spectrum database again, or list them in band.expired_nodes to plan without their mesh links.",
            file=sys.stderr,
        )
    return state


def parse_flags(model: type[D], **values: object) -> D:
    """Make a document from flags that are named after its fields."""
    with naming_flags():
        return model.parse(values)


@contextlib.contextmanager
def naming_flags() -> Iterator[None]:
    """Make an error about a field name its flag instead."""
    try:
        yield
    except InputError as error:
        raise InputError(
            Mistake(field, message.replace(field, f"--{field.replace('_', '-')}", 1))
            for field, message in error.mistakes
        ) from None


@contextlib.contextmanager
def naming_keys(keys: Mapping[str, str]) -> Iterator[None]:
    """Make an error about one of these fields start with its key in a project file."""

    def renamed(field: str, message: str) -> str:
        if field not in keys:
            return message
        return keys[field] + (message.removeprefix(field) if message.startswith(f"{field} ") else f": {message}")

    try:
        yield
    except InputError as error:
        raise InputError(Mistake(field, renamed(field, message)) for field, message in error.mistakes) from None


def check_paths(
    inputs: Iterable[Path | str | None],
    outputs: Sequence[Path | None] = (),
    endings: Sequence[str] = (".json",),
    **pictures: Path | None,
) -> None:
    """Reject unusable paths before any work starts.

    An input may be NODE=FILE, and may end in #Sheet. An output whose name asks for no format gets JSON. `pictures` are
    further outputs, by the names of their flags.
    """
    files = [file_of(str(given)) for given in inputs if given]
    if files.count("-") > 1:
        raise InputError.at("", "Standard input can stand for one file only. Name the others.")
    for path in filter(None, (*outputs, *pictures.values())):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError.at("", f"{path} cannot be written. Name a file in a folder that exists.")
        if path.is_file() and any(_is_same(file, path) for file in files):
            raise InputError.at("", f"Writing {path} would overwrite an input. Name another file.")
    for path in filter(None, outputs):
        if _FORMAT_ENDING.fullmatch(ending := path.suffix.lower()) and ending not in endings:
            choices = " or ".join(filter(None, (", ".join(endings[:-1]), endings[-1])))
            raise InputError.at("", f"{path}: this command cannot write {ending}. End the name in {choices}.")
        if ending in PICTURES:
            _check_picture(path, "-o")
    for name, picture in pictures.items():
        _check_picture(picture, f"--{name}")


def _check_picture(path: Path | None, flag: str) -> None:
    if path and path.suffix.lower() not in PICTURES:
        raise InputError.at("", f"{flag} {path} is not a supported picture format. End it in .png, .svg or .pdf.")
    if path and not find_spec("matplotlib"):
        raise InputError.at("", f"{flag} draws with matplotlib. Add it: pip install matplotlib.")


def file_of(argument: str) -> str:
    """The file in NODE=FILE or FILE#Sheet."""
    bare = argument.partition("=")[2] or argument
    readings = (argument, argument.rpartition("#")[0], bare, bare.rpartition("#")[0])
    return next((file for file in readings if file == "-" or os.path.exists(file)), argument)  # noqa: PTH110


def _is_same(file: str, path: Path) -> bool:
    """Whether both are one file, even through a link or redirected standard input."""
    try:
        return os.path.samestat(os.fstat(sys.stdin.fileno()) if file == "-" else Path(file).stat(), path.stat())
    except (OSError, ValueError):
        return False


def write_or_print(path: Path | None, text: str) -> None:
    if path:
        write_text(path, text + "\n")
    else:
        print(text)


def write_text(path: Path, text: str) -> None:
    with _writing(path):
        path.write_text(text, encoding="utf-8", newline="")


def write_picture(path: Path, figure: "Figure") -> None:
    with _writing(path):
        figure.savefig(path, dpi=110)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Report a failure to write this file as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError.at("", f"{path} cannot be written: {error.strerror}. Name another file.") from None
