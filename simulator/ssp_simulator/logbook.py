"""Record the mesh gains that the controller knew at each revision, to tell planning errors from fades."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssp_documents.state import NetworkState
from ssp_simulator.world import stated_mesh_gain_db
from ssp_solver.arrays import Floats


class KnownGains(NamedTuple):
    """Bounds on each gain, shaped (sender, receiver). They differ only where a report's arrival is uncertain."""

    least_db: Floats
    most_db: Floats


@dataclass
class _Entry:
    receiver: int
    gains_db: Mapping[int, float]
    """By sender."""
    revision: int | None = None
    is_in_flight: bool = True


class Logbook:
    """A thread-safe log of reported mesh gains."""

    def __init__(self, state: NetworkState) -> None:
        self._lock, self._entries, self._revision = threading.Lock(), list[_Entry](), 0
        self._known = KnownGains(stated_mesh_gain_db(state), stated_mesh_gain_db(state))
        column = {node.id: k for k, node in enumerate(state.nodes)}
        self._listed = {
            (column[link.sender], column[link.receiver]) for link in state.mesh.links if link.sigma_db is None
        }

    def note(self, receiver: int, gains_db: Mapping[int, float], send: Callable[[], int]) -> None:
        """Log the gains and call `send`, which reports them and returns the resulting revision."""
        entry = _Entry(receiver, gains_db)
        if gains_db:
            with self._lock:
                self._entries.append(entry)
        try:
            entry.revision = send()
        finally:
            entry.is_in_flight = False

    def at(self, revision: int) -> KnownGains:
        """The gains known at `revision`. This discards history, so an earlier revision then gets the widest bounds."""
        with self._lock:
            if revision < self._revision:
                return KnownGains(np.full_like(self._known.least_db, -np.inf), np.zeros_like(self._known.most_db))
            entries, self._entries, self._revision, unsure = self._entries, [], revision, []
            for entry in entries:
                is_in_flight, given = entry.is_in_flight, entry.revision
                if given is not None and given <= revision:
                    self._store(entry)
                elif given is None and not is_in_flight:
                    _allow_for(entry, self._known)
                else:
                    self._entries.append(entry)
                    unsure += [entry] if given is None else []
            known = KnownGains(self._known.least_db.copy(), self._known.most_db.copy())
            for entry in unsure:
                _allow_for(entry, known)
            return known

    def _store(self, entry: _Entry) -> None:
        """As in a state, a gain stands for both directions until the reverse is listed too."""
        for sender, gain_db in entry.gains_db.items():
            pair = (sender, entry.receiver)
            self._listed.add(pair)
            for ends in {pair} | {pair[::-1]} - self._listed:
                self._known.least_db[ends] = self._known.most_db[ends] = gain_db


def _allow_for(entry: _Entry, known: KnownGains) -> None:
    for sender, gain_db in entry.gains_db.items():
        for ends in ((sender, entry.receiver), (entry.receiver, sender)):
            known.least_db[ends] = min(known.least_db[ends], gain_db)
            known.most_db[ends] = max(known.most_db[ends], gain_db)
