"""Build channels with power limits from each node's spectrum database answer."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from ssp_documents.band import MOST_CHANNELS, Band
from ssp_documents.errors import InputError
from ssp_documents.units import si, some
from ssp_importers.notes import say
from ssp_importers.spectrum.answers import read_answer
from ssp_importers.spectrum.answers.answer import Answer
from ssp_importers.spectrum.by_node import MOST_DBM, files_by_node, keep_usable
from ssp_importers.spectrum.raster import Raster

_LEAST_DBI, _MOST_DBI = -30, 60


def import_channels(
    arguments: Sequence[str],
    low_hz: float,
    high_hz: float,
    width_hz: float,
    antenna_dbi: float | None,
    now: datetime | None = None,
) -> dict[str, Any]:
    """`arguments` are NODE=FILE. The answers are read as they stand at `now`, which is the present by default."""
    now = now or datetime.now(UTC)
    if high_hz <= low_hz:
        raise InputError.at("", f"--to {si(high_hz, 'Hz')} is not above --from {si(low_hz, 'Hz')}. Raise it.")
    if not _LEAST_DBI <= (gain_db := antenna_dbi or 0) <= _MOST_DBI:
        raise InputError.at("", f"--antenna-dbi {gain_db:g} is no antenna's gain. Write {_LEAST_DBI} to {_MOST_DBI}.")
    channels, answers = Raster.between(low_hz, high_hz, width_hz, MOST_CHANNELS).channels(), {}
    for node, path in files_by_node(arguments).items():
        answers[node] = answer = read_answer(path, now)
        if width_hz > answer.widest_hz:
            widest = si(answer.widest_hz, "Hz")
            raise InputError.at("", f"{path} lets a node use {widest} at most. Give a --channel that is no wider.")
    for channel in channels:
        channel["max_power_dbm"] = dict(_limits_dbm(answers, channel["low_hz"], channel["high_hz"], gain_db))
    Band.parse({"channels": channels})
    expiries = dict(_expiries(answers, now))
    _print_notes(answers, now)
    _print_first_expiry(expiries, now)
    if antenna_dbi is None:
        say("The limits are EIRP, so they hold for antennas of 0 dBi. Give --antenna-dbi for any other.")
    band: dict[str, Any] = {"channels": keep_usable(channels, list(answers), "forbidden")}
    if expiries:
        band["expires_at"] = {node: f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" for node, time in expiries.items()}
    return band


def _expiries(answers: dict[str, Answer], now: datetime) -> Iterator[tuple[str, datetime]]:
    for node, answer in answers.items():
        if answer.expires:
            # A band has no start time, so an answer that has not begun can only be written as expired.
            yield node, min(answer.expires, now) if answer.starts and answer.starts > now else answer.expires


def _limits_dbm(
    answers: dict[str, Answer], low_hz: float, high_hz: float, antenna_dbi: float
) -> Iterator[tuple[str, float]]:
    """Each node's transmit power limit on the channel, rounded down to 0.01 dB."""
    for node, answer in answers.items():
        if (power_dbm := min(answer.power_dbm(low_hz, high_hz, antenna_dbi), MOST_DBM)) >= -MOST_DBM:
            # 100 × 16.9 is 1689.9999999999998 in floating point, and must count as 1690.
            yield node, math.floor(round(100 * power_dbm, 9)) / 100


def _notes(answer: Answer, now: datetime) -> Iterator[str]:
    yield from answer.notes
    for rules in answer.rulesets:
        yield f"The limits keep to {rules.name}."
        if rules.needs_least_power:
            yield "The rules ask for the least power that works. Set mesh.power_control to true in the state."
    if answer.starts and answer.starts > now:
        fix = "The node stays off the band until you import again after that"
        yield f"Warning: nothing is permitted before {_in_utc(answer.starts)}. {fix}."


def _print_notes(answers: dict[str, Answer], now: datetime) -> None:
    nodes_by_note = defaultdict[str, list[str]](list)
    for node, answer in answers.items():
        for note in dict.fromkeys(_notes(answer, now)):
            nodes_by_note[note].append(node)
    for note, nodes in nodes_by_note.items():
        say(f"{some(nodes)}: {note}")


def _print_first_expiry(expiries: dict[str, datetime], now: datetime) -> None:
    ends = sorted((time, node) for node, time in expiries.items())
    if expired := [node for end, node in ends if end <= now]:
        say(f"Warning: expired at {some(expired)}, the first on {_in_utc(ends[0][0])}. Ask again before sending.")
    elif ends:
        say(f"The first answer to expire is that of {ends[0][1]}, on {_in_utc(ends[0][0])}.")


def _in_utc(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
