"""The horizontal pattern of directional antennas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ssp_documents.nodes import FRONT_TO_BACK_DB, Device, Node
from ssp_solver.arrays import Floats


@dataclass(frozen=True)
class Beams:
    """Where antennas stand and point. Index it like an array, to pair them up."""

    east: Floats
    north: Floats
    """Metres or degrees. NaN without a position."""
    azimuth_deg: Floats
    """NaN for an antenna that is the same all round."""
    beamwidth_deg: Floats
    is_geographic: bool

    @classmethod
    def of(cls, things: Sequence[Node | Device]) -> Self:
        rows = [
            (
                *(one.position.east_north if one.position else (None, None)),
                one.azimuth_deg if one.is_directional else None,
                one.beamwidth_deg,
            )
            for one in things
        ]
        east, north, azimuth_deg, beamwidth_deg = np.array(rows, dtype=np.float64).reshape(-1, 4).T
        is_geographic = any(one.position and one.position.lat is not None for one in things)
        return cls(east, north, azimuth_deg, beamwidth_deg, is_geographic)

    @classmethod
    def if_directional(cls, senders: Sequence[Node | Device], receivers: Sequence[Node]) -> tuple[Self, Self] | None:
        is_any = any(one.is_directional for one in (*receivers, *senders))
        return (cls.of(senders), cls.of(receivers)) if is_any else None

    def __getitem__(self, index: Any) -> Self:
        arrays = self.east[index], self.north[index], self.azimuth_deg[index], self.beamwidth_deg[index]
        return type(self)(*arrays, self.is_geographic)

    def both_losses_db(self, other: Self) -> Floats | float:
        return self._loss_db(other) + other._loss_db(self)

    def _loss_db(self, to: Self) -> Floats | float:
        """min(12 (φ / beamwidth)², 25) dB at φ off the azimuth, which is 3 dB at the beam's edges."""
        if np.isnan(self.azimuth_deg).all():
            return 0.0
        east, north = to.east - self.east, to.north - self.north
        has_bearing = (east != 0) | (north != 0)
        if self.is_geographic:
            # The great circle's direction where it starts.
            lon, here, there = np.radians(east), np.radians(self.north), np.radians(to.north)
            east = np.cos(there) * np.sin(lon)
            north = np.cos(here) * np.sin(there) - np.sin(here) * np.cos(there) * np.cos(lon)
        off_deg = (np.degrees(np.arctan2(east, north)) - self.azimuth_deg + 180) % 360 - 180
        loss_db = np.minimum(12 * (off_deg / self.beamwidth_deg) ** 2, FRONT_TO_BACK_DB)
        return np.asarray(np.nan_to_num(loss_db) * has_bearing)


def off_beam_db(
    senders: Sequence[Node | Device], receivers: Sequence[Node], pairs: tuple[Any, Any] | None = None
) -> Floats | float:
    """What both antennas lose by pointing elsewhere, for `pairs` of indices or with shape (senders, receivers)."""
    if not (beams := Beams.if_directional(senders, receivers)):
        return 0.0
    i, j = pairs or (np.s_[:, None], np.s_[:])
    return beams[0][i].both_losses_db(beams[1][j])
