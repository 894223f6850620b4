"""Choose the nodes that each device gets a prediction for, and write the predictions in."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ssp_documents.nodes import Device, Node, PredictedGain
from ssp_propagation.paths import Ends, Floats, Ints
from ssp_propagation.sites import Sites, ends_of
from ssp_propagation.sources import Source
from ssp_solver.radio.antennas import off_beam_db

STRONGEST = 36
"""Each device keeps at least this many. They are ranked roughly, so this is a few more than the 32 promised."""
STRONGEST_BUILT = 6
"""Kept as well, as is the strongest base station: the candidates around a device may never be built."""
SMALL_PAIRS = 100_000
"""Up to this many predictions in all, devices keep more."""
_PAIRS_AT_ONCE = 200_000


class Counts(NamedTuple):
    """Named as in `Provenance`."""

    gains: int = 0
    extrapolated_gains: int = 0
    extrapolated_devices: int = 0


def with_predictions(
    devices: Sequence[Device], sites: Sites, source: Source, say: Callable[[str], None]
) -> tuple[list[Device], Counts]:
    """Return the devices, with new predictions for those that have a position, and how many those are."""
    rows = [u for u, device in enumerate(devices) if device.position]
    placed, found = [devices[u] for u in rows], list(devices)
    if not placed:
        return found, Counts()
    ends = ends_of(sites.plane, placed)
    device, node = _choose_pairs(placed, ends, sites.nodes, source, say)
    say(f"predicting {len(node):,} gains")
    median_db, sigma_db = source.predict(ends, device, node) if len(node) else (np.zeros(0), np.zeros(0))
    median_db = np.clip(median_db + _antennas_db(placed, sites.nodes, device, node), -400, 0)
    names = np.array([one.id for one in sites.nodes], dtype=object)[node].tolist()
    # Predictions are rounded, so many are equal, and one object can stand for them all.
    pairs = list(zip(median_db.round(1).tolist(), sigma_db.round(1).tolist(), strict=True))
    made = {pair: PredictedGain(gain_db=pair[0], sigma_db=pair[1]) for pair in set(pairs)}
    starts = np.searchsorted(device, np.arange(len(placed) + 1)).tolist()
    for u, start, end in zip(rows, starts, starts[1:], strict=False):
        gains = {name: made[pair] for name, pair in zip(names[start:end], pairs[start:end], strict=True)}
        if gains or found[u].predicted_gains:
            found[u] = found[u].model_copy(update={"predicted_gains": gains or None})
    is_beyond = source.extrapolates(ends, device, node) if len(node) else np.zeros(0, dtype=bool)
    return found, Counts(len(node), int(is_beyond.sum()), len(np.setdiff1d(device, device[~is_beyond])))


def _antennas_db(devices: Sequence[Device], nodes: Sequence[Node], device: Ints, node: Ints) -> Floats:
    own_db, nodes_db = np.array([one.own_gain_db for one in devices]), np.array([one.own_gain_db for one in nodes])
    return np.asarray(own_db[device] + nodes_db[node] - off_beam_db(devices, nodes, (device, node)))


def _choose_pairs(
    devices: list[Device], ends: Ends, nodes: list[Node], source: Source, say: Callable[[str], None]
) -> tuple[Ints, Ints]:
    column, role = {node.id: k for k, node in enumerate(nodes)}, np.array([node.role for node in nodes])
    keep, step, parts = max(STRONGEST, SMALL_PAIRS // len(devices)), max(1, _PAIRS_AT_ONCE // len(nodes)), []
    for first in range(0, len(devices), step):
        batch = devices[first : first + step]
        is_open = np.ones((len(batch), len(nodes)), dtype=bool)
        for row, one in zip(is_open, batch, strict=True):
            if one.gains_db is not None:
                # A built node that is not among its measured gains did not hear it.
                row &= role == "candidate"
                row[[column[name] for name in one.gains_db if name in column]] = False
        if len(nodes) > keep:
            say(f"ranking the nodes of device {first + 1:,} of {len(devices):,}")
            device, node = np.nonzero(is_open)
            rough_db = np.full(is_open.shape, -np.inf)
            rough_db[is_open] = source.rough_db(ends, first + device, node) + _antennas_db(batch, nodes, device, node)
            is_kept = np.zeros_like(is_open)
            for among, most in ((True, keep), (role != "candidate", STRONGEST_BUILT), (role == "base_station", 1)):
                best = np.argpartition(np.where(among, -rough_db, np.inf), most - 1, axis=1)[:, :most]
                is_kept[np.arange(len(batch))[:, None], best] |= np.broadcast_to(among, len(nodes))[best]
            for row, one in zip(is_kept, batch, strict=True):
                row[[column[name] for name in one.allowed_nodes or () if name in column]] = True
            is_open &= is_kept
        device, node = np.nonzero(is_open)
        parts.append((first + device, node))
    return np.concatenate([device for device, _ in parts]), np.concatenate([node for _, node in parts])
