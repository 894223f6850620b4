"""What an audit assumes, and what its log does not let it know."""

from collections.abc import Mapping

import numpy as np

from ssp_audit.advice import Learned
from ssp_audit.log import UNKNOWN, Log
from ssp_audit.replay import Replay
from ssp_audit.sequence import Sequence
from ssp_documents.lorawan import DEFAULT_BATTERY_J, Lorawan
from ssp_documents.units import counted, si, some
from ssp_learning.menu import Sender
from ssp_learning.stating import ASSUMED_PAYLOAD_BYTES


def assumptions(log: Log, lorawan: Lorawan, radio: str, sender: Sender) -> list[str]:
    unless = ", unless the list gives its own" * any("battery_j" in one.listed for one in log.devices)
    return [
        f"Each meter has the {radio} radio and a full battery of {si(DEFAULT_BATTERY_J, 'J')}{unless}.",
        f"No log gives the power, so each meter is taken to send at {sender.powers_dbm[0]:g} dBm, the most that it may."
        " One that sends lower has a better link and a longer battery life than is shown.",
        "Each meter is taken to send a reading once. One that repeats it has a worse link than is shown.",
        f"Only the meters in the log collide, on {counted(lorawan.channels, 'channel')} of {lorawan.region}.",
        "Readings before a meter's first uplink, after its last, or across a restart of its counter are not counted.",
    ]


def warnings(
    log: Log, in_order: list[Sequence], played: Replay, learned: Mapping[str, Learned], thinned: float, lorawan: Lorawan
) -> list[str]:
    found = []

    def about(names: list[str], sentence: str) -> None:
        if names:
            found.append(sentence.format(f"{counted(len(names), 'meter')} ({some(sorted(names))})"))

    def counted_by(way: str) -> list[str]:
        return [site.id for site, one in zip(log.devices, in_order, strict=True) if one.counted_by == way]

    if thinned:
        found.append(
            f"Even meters with a strong signal lack {thinned:.0%} of their counters, so the export may be thinned. "
            "The advice takes it to be, and adds no transmissions for those gaps. Compare with the server's own counts."
        )
    about(counted_by("time"), "The log has no counter for {}. Losses are estimated from the reporting interval.")
    about(counted_by("nothing"), "The log has no counter and no regular interval for {}. Losses there are not known.")
    if not np.isfinite(log.at_s).any():
        found.append("The log has no times. No outage can be found, and each meter is taken to report once an hour.")
    if (log.data_rate == UNKNOWN).all():
        found.append("The log has no data rates, so no order is advised. Margins are over the slowest rate's floor.")
    if count := np.count_nonzero(log.data_rate >= len(lorawan.plan.most_payload_bytes)):
        found.append(
            f"{counted(int(count), 'uplink')} had a data rate that {lorawan.region} does not have at 125 kHz. They "
            "count as arrived, and say nothing of a link. Check --region."
        )
    about([one.id for one in log.devices if one.id not in learned], "No link could be learned, or advised on, for {}.")
    few = [name for name, one in learned.items() if not one.is_known]
    about(few, "Too few uplinks for advice, in all or since the signal changed, came from {}. Export a longer log.")
    sizeless = [site.id for site, one in zip(log.devices, played.meters, strict=True) if max(one.tallies.payloads) < 0]
    about(sizeless, f"The log has no payload for {{}}. Each is taken to send {ASSUMED_PAYLOAD_BYTES} bytes.")
    return found
