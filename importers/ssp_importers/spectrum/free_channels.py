"""Build channels from spectrum sweeps, each with the share of sweeps in which it was free."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ssp_documents.band import MOST_CHANNELS, Band
from ssp_documents.errors import InputError
from ssp_documents.units import counted
from ssp_importers.files.streams import rereadable
from ssp_importers.notes import say
from ssp_importers.spectrum.by_node import MOST_DBM, files_by_node, keep_usable, names_a_node
from ssp_importers.spectrum.occupancy import SpectrumOptions, free_by_sweep, raster_of, scan_capture
from ssp_solver.radio.band import usable_channels


def import_free_channels(
    arguments: Sequence[str], options: SpectrumOptions, max_power_dbm: float | None
) -> dict[str, Any]:
    """`arguments` are one file that stands for every node, or NODE=FILE for each."""
    if options.contiguous:
        raise InputError.at("", "--contiguous is for a width, and --channels gives none. Remove one of the two.")
    if len(arguments) > 1 or names_a_node(arguments[0]):
        return _by_node(files_by_node(arguments), options, MOST_DBM if max_power_dbm is None else max_power_dbm)
    if max_power_dbm is not None:
        raise InputError.at("", "--max-power-dbm is by node. Give NODE=FILE, or set mesh.tx_power_w in the state.")
    channels, (shares,) = _free_shares([Path(arguments[0])], options)
    band = {
        "confidence": options.confidence,
        "channels": [channel | {"free_share": share} for channel, share in zip(channels, shares, strict=True)],
    }
    usable = counted(len(usable_channels(Band.parse(band))), "channel")
    say(f"Usable at confidence {options.confidence:g}: {usable}.")
    return band


def _by_node(files: dict[str, Path], options: SpectrumOptions, limit_dbm: float) -> dict[str, Any]:
    if not -MOST_DBM <= limit_dbm <= MOST_DBM:
        raise InputError.at("", f"--max-power-dbm {limit_dbm:g} is out of range. Write {-MOST_DBM:g} to {MOST_DBM:g}.")
    channels, shares = _free_shares(list(files.values()), options)
    for channel, at_nodes in zip(channels, zip(*shares, strict=True), strict=True):
        free = {node: share for node, share in zip(files, at_nodes, strict=True) if share >= options.confidence}
        channel |= {"max_power_dbm": dict.fromkeys(free, limit_dbm), "free_share": min(free.values(), default=0)}
    Band.parse({"channels": channels})
    return {"confidence": options.confidence, "channels": keep_usable(channels, list(files), "busy")}


def _free_shares(paths: list[Path], options: SpectrumOptions) -> tuple[list[dict[str, Any]], list[list[float]]]:
    """The channels, and for each capture the share of its sweeps in which each was free."""
    with ExitStack() as stack:
        captures = [scan_capture(stack.enter_context(rereadable(path))) for path in paths]
        raster = raster_of(captures, options, MOST_CHANNELS)
        shares = [np.mean(list(free_by_sweep(capture, raster, options)), axis=0).tolist() for capture in captures]
    return raster.channels(), shares
