"""Find the links of a mesh with modes and channels, and the rate of each on its best channel."""

from collections.abc import Callable

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints, marked_cells, row_batches


def fastest_links(
    signal_gain: Floats,
    is_sink: Bools,
    power_w: Floats,
    widths_hz: Floats,
    noise_w: Floats,
    margin: float,
    bps_per_hz: Callable[[Floats], Floats],
) -> tuple[Ints, Ints, Floats]:
    """Return the senders, receivers and capacities. `power_w` is by (channel, node), and `bps_per_hz` takes an SNR.

    Of the channels of one width, a pair's best is the one on which it may send loudest. So modes are looked up once
    for each width, and not for each channel.
    """
    widths = [
        (widths_hz[first], noise_w[first], _loudest_by_receivers(power_w[widths_hz == widths_hz[first]]))
        for first in np.unique(widths_hz, return_index=True)[1]
    ]
    parts = [(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))]
    for rows in row_batches(*signal_gain.shape):
        capacity_bps = np.zeros(signal_gain[rows].shape)
        for width_hz, noise, groups in widths:
            sent_w = np.zeros(capacity_bps.shape)
            for may_receive, loudest_w in groups:
                np.maximum(sent_w, loudest_w[rows, None] * may_receive, out=sent_w)
            snr = sent_w * signal_gain[rows] / margin / noise
            np.maximum(capacity_bps, width_hz * bps_per_hz(snr), out=capacity_bps)
        capacity_bps[is_sink[rows]] = 0
        sender, receiver = marked_cells(capacity_bps > 0)
        parts.append((sender + rows.start, receiver, capacity_bps[sender, receiver]))
    senders, receivers, capacities_bps = zip(*parts, strict=True)
    return np.concatenate(senders), np.concatenate(receivers), np.concatenate(capacities_bps)


def _loudest_by_receivers(power_w: Floats) -> list[tuple[Floats, Floats]]:
    """Group channels by the nodes that may use them. Returns those nodes, as 0 or 1, and each one's highest power."""
    loudest_w: dict[bytes, Floats] = {}
    for row in power_w:
        users = (row > 0).tobytes()
        loudest_w[users] = np.maximum(loudest_w.get(users, row), row)
    return [(np.sign(row), row) for row in loudest_w.values()]
