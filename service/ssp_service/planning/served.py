"""The served devices' blocks and figures as a packed table, from which an adjustment reads 50,000 in milliseconds."""

import base64
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ssp_documents.allocation import ServedDevice
from ssp_documents.delivery import EarlierOrder
from ssp_documents.summary import Batteries, changes_a_year
from ssp_service.control.orders.splitting import Json, group_of
from ssp_solver.arrays import Ints

_ROW = np.dtype([("block", "<i4", 3), ("efficiency", "<f8"), ("days", "<f8"), ("changes", "<f8")])


@dataclass(frozen=True)
class Served:
    """By group of devices: their ids and their rows. An id has no control character, so it is stored as a line."""

    groups: Mapping[str, tuple[list[str], NDArray[np.void]]]

    @classmethod
    def parse(cls, texts: Mapping[str, str]) -> Self:
        lines = {group: text.split("\n") for group, text in texts.items()}
        return cls({group: (one[1:], np.frombuffer(base64.b64decode(one[0]), _ROW)) for group, one in lines.items()})

    def texts(self, groups: Iterable[str]) -> dict[str, str]:
        found = {group: self.groups[group] for group in self.groups.keys() & groups}
        return {
            name: "\n".join([base64.b64encode(rows.tobytes()).decode(), *ids]) for name, (ids, rows) in found.items()
        }

    def without(self, names: Collection[str]) -> Self:
        groups = dict(self.groups)
        for group in groups.keys() & map(group_of, names):
            ids, rows = groups[group]
            kept = [i for i, name in enumerate(ids) if name not in names]
            groups[group] = [ids[i] for i in kept], rows[kept]
        return type(self)(groups)

    def plus(self, orders: Sequence[ServedDevice]) -> Self:
        groups, members = dict(self.groups), defaultdict[str, list[ServedDevice]](list)
        for order in orders:
            members[group_of(order.id)].append(order)
        for group, some in members.items():
            ids, rows = groups.get(group, ([], np.empty(0, _ROW)))
            groups[group] = [*ids, *(one.id for one in some)], np.append(rows, np.array([*map(_row, some)], _ROW))
        return type(self)(groups)

    def _table(self) -> tuple[list[str], NDArray[np.void]]:
        ids, parts = list[str](), [self.groups[group] for group in sorted(self.groups)]
        for some, _ in parts:
            ids += some
        return ids, np.frombuffer(b"".join(rows.tobytes() for _, rows in parts), _ROW)

    @property
    def blocks(self) -> Ints:
        """Rows of slot, first sub-channel and count."""
        return self._table()[1]["block"].astype(np.int64)

    def is_within_own_block(self, order: EarlierOrder) -> bool:
        """Whether its device is served, on a block that covers this order's."""
        ids, rows = self.groups.get(group_of(order.id), ([], np.empty(0, _ROW)))
        if order.id not in ids:
            return False
        slot, first, count = rows["block"][ids.index(order.id)].tolist()
        return bool(slot == order.slot and 0 <= order.first_subchannel - first <= count - order.subchannels)

    def widest(self, count: int) -> list[str]:
        ids, rows = self._table()
        return [ids[i] for i in np.argsort(-rows["block"][:, 2], kind="stable")[:count].tolist()]

    def figures(self) -> Json:
        """These fields of a summary."""
        ids, rows = self._table()
        days, batteries = rows["days"], None
        if known := int((~np.isnan(days)).sum()):
            first, changes = int(np.nanargmin(days)), float(rows["changes"].sum())
            batteries = Batteries(
                devices=known, changes_a_year=changes, first_to_run_out=ids[first], first_days=float(days[first])
            ).to_dict()
        return {
            "served": len(ids),
            "batteries": batteries,
            "efficiency_bits_per_j": float(rows["efficiency"].mean()) if ids else 0,
            "subchannels_used": int(rows["block"][:, 2].sum()),
        }


def _row(order: ServedDevice) -> tuple[tuple[int, int, int], float, float, float]:
    days = np.nan if order.battery_days is None else order.battery_days
    block = order.slot, order.first_subchannel, order.subchannels
    return block, order.efficiency_bits_per_j, days, changes_a_year(order)
