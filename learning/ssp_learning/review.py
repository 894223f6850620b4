"""When what has been learned of a device should go into the state. Each time it does, the network is planned again.

So it does only if the device's order is failing, if a much cheaper one would do, or if the state has become untrue.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssp_learning.estimate import Links, Posterior
from ssp_learning.menu import Option
from ssp_learning.meter import Meter
from ssp_learning.tallies import BLOCK, Gap

CAUTION = 1.5
"""A new order must meet its delivery this many standard deviations below the estimate."""
_WORTH_AN_ORDER = 0.15
_LARGE_MOVE_DB = 5
_SETTLED = 12 * BLOCK
"""Until so many uplinks, smaller differences are worth stating, as the first figures were rough."""


def is_due(before: int, uplinks: int, gap: Gap) -> bool:
    """Whether to look at a device that has gone from one count of uplinks to another, after this gap."""
    is_milestone = uplinks % BLOCK == 0 or (uplinks < BLOCK and uplinks.bit_count() == 1)
    return (uplinks != before and is_milestone) or gap.lost - gap.in_outage > 1


def cheapest(menu: Sequence[Option], links: Links, target: float) -> Option | None:
    """`menu` is sorted by energy. If none meets the target: the cheapest within a point of the best."""
    missed = {threshold_db: links.missed(threshold_db) for threshold_db in {one.threshold_db for one in menu}}
    lost = [missed[one.threshold_db] ** one.transmissions for one in menu]
    allowed = 1 - target if min(lost, default=0) <= 1 - target else min(lost) + 0.01
    return next((one for one, share in zip(menu, lost, strict=True) if share <= allowed), None)


def review(meter: Meter, stated: Links, menu: Sequence[Option], target: float, sending: Option) -> Links | None:
    """What the state should say from now on, or None if it can stay.

    `sending` is the order that the uplinks are taken to have. It is judged as it is, whatever the true power may be,
    so that doubt about the power makes no order go back and forth. If the device may be repeating more than that, fewer
    losses are no sign that the link has improved.
    """
    cautious = (posterior := Posterior(meter.tallies)).links(CAUTION)
    if meter.may_repeat_more:
        cautious = replace(
            cautious, loss=max(cautious.loss, stated.loss), fading_db=max(cautious.fading_db, stated.fading_db)
        )
    old, new = cheapest(menu, stated, target), cheapest(menu, cautious, target)
    if not (old and new):
        return None
    if new.energy_j < (1 - _WORTH_AN_ORDER) * old.energy_j:
        return cautious
    is_failing = posterior.missed(np.array([sending.threshold_db]), 0)[0] ** sending.transmissions > 1 - target
    if new != old and cautious.missed(old.threshold_db) ** old.transmissions > 1 - target and is_failing:
        return cautious
    moved_db, widths = _moved_db(stated, cautious), 1 if meter.tallies.uplinks < _SETTLED else 2.5
    if moved_db > _LARGE_MOVE_DB and len(meter.may_hold) == 1:
        return cautious
    differences = (moved_db / 1.5, abs(stated.fading_db - cautious.fading_db), abs(stated.loss - cautious.loss) / 0.03)
    return cautious if new == old and max(differences) > widths else None


def _moved_db(old: Links, new: Links) -> float:
    """The most that a link has moved, leaving out those that add little to the best."""
    least_db = max(new.levels_db.values()) - 2 * new.fading_db
    return max(
        abs(max(old.levels_db.get(node, least_db), least_db) - max(new.levels_db.get(node, least_db), least_db))
        for node in {*old.levels_db, *new.levels_db}
    )
