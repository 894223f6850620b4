"""The events of a log, one at a time: JSON Lines, a JSON list, or objects one after another."""

import re
from collections.abc import Container, Iterator
from pathlib import Path
from typing import IO, Any

import ijson
from pydantic_core import from_json

from ssp_documents.errors import InputError
from ssp_importers.files.streams import LONGEST_LINE, gzip_errors, numbered_lines, open_stream

EVERY_EVENT = range(1, 2**62)
_HEAD_CHARACTERS = 1 << 20
_MOST_LINES_WITHOUT_EVENT = 1_000_000
_MARKS = re.compile(r'"(rxInfo|uplink_message)"\s*:|"hotspots"\s*:\s*\[\s*\{[^{}]{0,2000}"rssi"')
_TOPIC = re.compile(r'[^{"]{0,80}?([\w+-]+(?:/[^\s/{]+)+)(?:\s|$)')
_BINARY = re.compile("[\x00-\x08\x0e-\x1f\ufffd]")
_HUGE_INTEGER = re.compile(r"(?<![0-9])[0-9]{19,}+(?=[\s,}\]])")
_IN_INTEGER = frozenset("-0123456789")
_LIST = re.compile(
    r'\s*(?:\{\s*(?:"\w+"\s*:\s*[\w".]+\s*,\s*)*"(result|results|data|events|items|uplinks)"\s*:\s*)?\[\s*\{'
)


def _head(path: Path) -> str:
    with gzip_errors(path), open_stream(path) as stream:
        return stream.read(_HEAD_CHARACTERS)


def is_uplink_log(path: Path) -> bool:
    return path.is_file() and bool(_MARKS.search(_head(path)))


def read_events(path: Path, numbers: Container[int] = EVERY_EVENT) -> Iterator[tuple[int, Any]]:
    """Yield each event of these line or list numbers, with its number. A truncated or invalid event is None."""
    head = _head(path)
    listed = _LIST.match(head)
    by_line = any(line[:1].strip() and _MARKS.search(line) and _parsed(line) for line in head.split("\n"))
    with gzip_errors(path), open_stream(path) as stream:
        if by_line and not listed:
            yield from _by_line(path, (one for one in numbered_lines(stream, path) if one[0] in numbers))
        elif head.lstrip().startswith(("{", "[")):
            prefix = "" if not listed else f"{listed[1]}.item" if listed[1] else "item"
            yield from (one for one in _streamed(path, stream, prefix) if one[0] in numbers)
        elif _MARKS.search(head):
            finding = f"{path} has text above its JSON, such as a Markdown fence or a comment"
            raise InputError.at("", f"{finding}. Remove all but the JSON.")


def _by_line(path: Path, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, Any]]:
    useless = 0
    for number, line in lines:
        useless = 0 if (event := _event(line)) else useless + 1
        if useless == _MOST_LINES_WITHOUT_EVENT:
            finding = f"{path} has {useless:,} lines in a row with no JSON event, up to line {number}"
            raise InputError.at("", f"{finding}. Remove them.")
        yield number, event


def _event(line: str) -> Any:
    """A broker also carries plain text and protobuf. Those messages are other events, and not damaged uplinks."""
    if (event := _parsed(line)) is not None or _MARKS.search(line):
        return event
    if line.lstrip().startswith(("```", "#", "//")):
        return {}
    topic = _TOPIC.match(line)
    is_other = not re.search("/devices?/.*/(up|rx)$", topic[1]) if topic else _BINARY.search(line)
    return {} if is_other else None


def _parsed(line: str) -> Any:
    """A topic or a time may stand before the object, as mosquitto_sub writes it."""
    try:
        return from_json(line[line.index("{") :].rstrip().removesuffix(","))
    except ValueError:
        return None


def _as_zero(found: re.Match[str]) -> str:
    before = found.string[: found.start()].removesuffix("-")[-1:]
    return "0" if before in " \t\r\n:,[" else found[0]


class _Utf8:
    """Feeds the parser, which refuses integers of 64 bits. Only payloads hold those, so they become 0."""

    def __init__(self, stream: IO[str], path: Path) -> None:
        self._stream, self._path, self.ended = stream, path, False
        self.event_characters = 0

    def read(self, size: int) -> bytes:
        text = self._stream.read(size // 8)
        # Do not split a number between two reads.
        while text[-1:] in _IN_INTEGER and len(text) < size // 4 and (more := self._stream.read(1)):
            text += more
        self.ended = size > 0 and not text
        self.event_characters += len(text.strip())
        if self.event_characters > LONGEST_LINE:
            finding = f"{self._path} has an event of more than {LONGEST_LINE:,} characters"
            raise InputError.at("", f"{finding}. Export the log with one event on each line.")
        return _HUGE_INTEGER.sub(_as_zero, text).encode()


def _streamed(path: Path, stream: IO[str], prefix: str) -> Iterator[tuple[int, Any]]:
    source, number = _Utf8(stream, path), 0
    try:
        for number, event in enumerate(ijson.items(source, prefix, multiple_values=True, use_float=True), 1):
            source.event_characters = 0
            yield number, event
    except ijson.JSONError as error:
        if not source.ended:
            finding = f"{path} is not JSON after event {number} ({str(error).splitlines()[0].rstrip('.')})"
            raise InputError.at("", f"{finding}. Fix it there, or export the log again.") from None
        yield number + 1, None
