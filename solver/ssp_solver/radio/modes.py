"""A device radio with modes and power levels, as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ssp_documents.radios import Radio, watts
from ssp_documents.state import CAP_TOLERANCE, Access
from ssp_solver.arrays import Bools, Floats, Ints

_FLOAT_ERROR = 1e-9


@dataclass(frozen=True, eq=False)
class ModeTable:
    """The modes that fit into a slot, sorted by width and then by the SNR that they need."""

    names: list[str]
    count: Ints
    rate_bps: Floats
    """The rate while sending in the slot."""
    received_w: Floats
    """The received power that each mode needs: snr·count·W·N0."""
    max_power_w: Floats
    levels_dbm: Floats
    levels_w: Floats
    """The power levels, in rising order."""

    @classmethod
    def of(cls, radio: Radio, access: Access) -> Self:
        modes = [mode for mode in radio.modes if mode.subchannels <= access.subchannels]
        modes.sort(key=lambda mode: (mode.subchannels, mode.snr_db, -mode.rate_bps))
        count, levels_dbm = np.array([mode.subchannels for mode in modes]), np.unique(radio.powers_dbm)
        noise_w = count * access.subchannel_hz * access.noise_w_per_hz
        return cls(
            names=[mode.name for mode in modes],
            count=count,
            rate_bps=np.array([mode.rate_bps for mode in modes]),
            received_w=noise_w * 10 ** (np.array([mode.snr_db for mode in modes]) / 10),
            max_power_w=np.array(
                [np.inf if mode.max_power_dbm is None else watts(mode.max_power_dbm) for mode in modes]
            ),
            levels_dbm=levels_dbm,
            levels_w=np.array([*map(watts, levels_dbm.tolist())]),
        )

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: mode for mode, name in enumerate(self.names)}

    @cached_property
    def undominated(self) -> Ints:
        """The modes that no earlier one matches in rate, robustness and power all at once."""
        matched = (
            (self.rate_bps[:, None] >= self.rate_bps)
            & (self.received_w[:, None] <= self.received_w)
            & (self.max_power_w[:, None] >= self.max_power_w)
        )
        return np.flatnonzero(~np.triu(matched, 1).any(axis=0))

    def works(self, mode: Ints, gain: Floats, cap_w: Floats) -> Bools:
        """Mark where `least_power_w` is finite. It needs no search for each pair of a device and a mode."""
        most_w = np.minimum(self._level_within(self.max_power_w[mode]), self._level_within(cap_w * CAP_TOLERANCE))
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(self.received_w[mode] * (1 - _FLOAT_ERROR) / gain <= most_w)

    def _level_within(self, limit_w: Floats) -> Floats:
        return np.append(-1, self.levels_w)[np.searchsorted(self.levels_w, limit_w, side="right")]

    def least_power_w(self, mode: Ints, gain: Floats, cap_w: Floats) -> Floats:
        """Find the lowest level that reaches a mode's SNR within the caps, or infinity. The arguments broadcast."""
        with np.errstate(divide="ignore", over="ignore"):
            level = np.searchsorted(self.levels_w, self.received_w[mode] * (1 - _FLOAT_ERROR) / gain)
        power_w = np.append(self.levels_w, np.inf)[level]
        return np.where(power_w <= np.minimum(self.max_power_w[mode], cap_w * CAP_TOLERANCE), power_w, np.inf)
