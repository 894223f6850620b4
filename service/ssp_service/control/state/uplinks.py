"""Learning from a report's LoRaWAN uplinks.

The hash `learned` has each device's tallies, and `gateways` has what is known of each node. Most uplinks change those
alone, and so cost no solve. What is learned goes into the device's own fields only when `review` says so.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import from_json

from ssp_documents.lorawan import Lorawan
from ssp_documents.requests import NodeUpdate
from ssp_documents.state import Device, NetworkState
from ssp_learning.estimate import Links, Posterior
from ssp_learning.gateways import Gateway, Gateways
from ssp_learning.menu import Option, Sender, menu_of
from ssp_learning.meter import Heard, Meter, Setting
from ssp_learning.review import CAUTION, is_due, review
from ssp_learning.stating import believing_back_off, first_guess, link_fields, traffic_fields
from ssp_service.control.network import Entry, StoredNetwork, is_up
from ssp_service.control.orders import delivery
from ssp_service.control.state.merging import StateMerge, Update
from ssp_service.records import compact

_METER, _GATEWAY = TypeAdapter(Meter), TypeAdapter(Gateway)
_UNHEARD_FADINGS = 2.5
"""A gateway that was predicted to hear a device, and never does, is put so many deviations below its threshold."""
Fields = dict[str, Any]


def expect_uplinks(net: StoredNetwork, uplinks: Sequence[Update]) -> None:
    if names := [*dict.fromkeys(uplink["id"] for uplink in uplinks)]:
        for part in (net.devices, net.retired, net.learned):
            part.expect(names)
        net.orders.expect([f"device:{name}" for name in names])
        delivery.expect_acknowledgements(net, names)
        for record in (net.settings, net.nodes, net.gateways):
            record.expect()


@lru_cache(maxsize=64)
def _sender(settings: str, radio: str | None) -> tuple[Lorawan, Sender]:
    state = NetworkState.without_members(settings)
    lorawan, found = state.access.lorawan, state.radio_of(Device(id="any", radio=radio))
    assert lorawan
    assert found
    return lorawan, Sender.of(lorawan.plan, found)


class UplinkMerge:
    def __init__(self, merge: StateMerge) -> None:
        self._merge, self._net = merge, merge.net
        self._gateways = Gateways(self._gateway)

    def _gateway(self, name: str) -> tuple[Gateway, float, bool]:
        node = self._net.node(name)
        noise_dbm = (
            float(node["fields"].get("noise_dbm", Gateways.USUAL_NOISE_DBM)) if node else Gateways.USUAL_NOISE_DBM
        )
        return _GATEWAY.validate_json(self._net.gateways.get(name) or "{}"), noise_dbm, bool(node and is_up(node))

    def uplinks(self, uplinks: Sequence[Update]) -> None:
        """Each is an `Uplink` as decoded JSON, with its `place` in the report, and `at` in seconds."""
        merge, net = self._merge, self._net
        heard_by = sorted({node for uplink in uplinks for node in uplink["received"] if node in net.nodes})
        merge.nodes([NodeUpdate(id=node) for node in heard_by])
        for uplink in uplinks:
            self._uplink(uplink, f"uplinks[{uplink['place']}]")
        net.gateways.update({node: compact(self._gateways[node]) for node in heard_by})
        if uplinks:
            net.counters.add_to("uplinks", len(uplinks))

    def _uplink(self, uplink: Update, field: str) -> None:
        merge, net, name = self._merge, self._net, uplink["id"]
        device = net.known_device(name)
        stated = {key: from_json(text) for key, text in device.get("fields", {}).items()}
        lorawan, sender = _sender(net.settings.get(), stated.get("radio"))
        if not (factor := sender.region.spreading_factor(uplink["data_rate"])):
            merge.ignore(field, "", "unplanned_rate")
        received = {
            node: (one["snr_db"], one.get("rssi_dbm"))
            for node, one in uplink["received"].items()
            if merge.knows(node, f"{field}.received")
        }
        # Another rule may have raised its power unseen, whatever it was known to hold.
        index = uplink.get("tx_power_index", 0 if uplink.get("observed") else None)
        optional = uplink.get("payload_bytes"), index, uplink.get("transmissions")
        heard = Heard(
            min(uplink["at"], merge.now + 60), uplink["counter"], uplink.get("session"), received, factor, *optional
        )
        entry, meter = net.orders.decoded(f"device:{name}"), _METER.validate_json(net.learned.get(name) or "{}")
        is_left_alone = "fixed" in stated or uplink.get("observed", "observed" in stated)
        takes_orders = "spreading_factor" in entry and not is_left_alone and uplink.get("adr", True)
        ordered = Setting._make(entry[key] for key in Setting._fields) if takes_orders else None
        before = meter.tallies.uplinks
        if (gap := meter.hear(heard, ordered, sender, self._gateways)) is None:
            return
        meter.order_outcome = uplink.get("order_outcome")
        if gap.lost > 0:
            net.counters.add_to("lost_readings", gap.lost)
        if ordered and meter.holds(ordered) and delivery.acknowledge(net, name, net.version):
            merge.causes.add("block_freed")

        looks = bool(meter.tallies.links) and is_due(before, meter.tallies.uplinks, gap)
        fields = _own_settings(meter, stated, uplink, looks) if meter.may_hold else {}
        if looks:
            fields |= traffic_fields(meter, stated)
            fields |= self._links(meter, device, stated | fields, entry, lorawan, sender) or {}
        elif (heard.payload_bytes or 0) > stated.get("payload_bytes", 242):
            fields |= traffic_fields(meter, stated)
        net.learned[name] = compact(meter) if device or meter.tallies.links else None
        if name in net.learned:
            merge.learned(name, fields, received)

    def _links(
        self, meter: Meter, device: Entry, stated: Fields, entry: Fields, lorawan: Lorawan, sender: Sender
    ) -> Fields | None:
        """The device's new gains, fading and loss, if the state should have new ones."""
        gateways, tallies, gains_db = (
            self._gateways,
            meter.tallies,
            {k: float(v) for k, v in device.get("gains", {}).items()},
        )
        old = Links(
            {node: gain_db - gateways.noise_dbm(node) for node, gain_db in gains_db.items()},
            stated.get("fading_db", lorawan.fading_db),
            stated.get("loss", 0),
        )
        collisions = _collisions(old, entry, sender)
        factor, index, times = meter.sending
        sending = Option(0, sender.threshold_db(factor, index), times)
        has_no_gain = not (gains_db or stated.keys() & {"predicted_gains", "position"})
        if has_no_gain or (tallies.uplinks == 1 and meter.backed_off_from_db is not None):
            new: Links | None = first_guess(meter)
        elif not Posterior.has_enough(tallies):
            return None
        elif not gains_db:
            new = Posterior(tallies).links(CAUTION)
        else:
            menu = menu_of(sender, stated["payload_bytes"], stated["report_interval_s"])
            with_collisions = replace(old, loss=1 - (1 - old.loss) * (1 - collisions))
            new = review(meter, with_collisions, menu, stated.get("delivery", lorawan.delivery), sending)
        if not new:
            return None
        new = replace(new, levels_db={node: db for node, db in new.levels_db.items() if node in self._net.nodes})
        fields = link_fields(believing_back_off(meter, new), gateways, collisions)
        unheard_db = sending.threshold_db - _UNHEARD_FADINGS * new.fading_db
        predicted = {node: one["gain_db"] for node, one in stated.get("predicted_gains", {}).items()}
        for node in (predicted | gains_db).keys() - fields["gains_db"].keys():
            if not gateways.is_up(node) and node in gains_db:
                fields["gains_db"][node] = gains_db[node]
            elif gateways.is_up(node) and node in predicted:
                fields["gains_db"][node] = round(min(predicted[node], unheard_db + gateways.noise_dbm(node)), 1)
        return fields


def _own_settings(meter: Meter, stated: Fields, uplink: Update, looks: bool) -> Fields:
    """The changes to its `fixed` and `observed`, where None removes a field.

    Another rule may change those settings often, so the state follows them only when it `looks` at the links too.
    """
    sending, was_fixed, adr = meter.sending._asdict(), meter.was_fixed_by_uplink, uplink.get("adr")
    is_observed = uplink.get("observed", "observed" in stated)
    meter.was_fixed_by_uplink = was_fixed if adr is None else not adr
    if adr is False and "fixed" not in stated:
        meter.was_observed = is_observed
        return {"fixed": sending, "observed": None}
    if adr and was_fixed and "fixed" in stated:
        return {"fixed": None, "observed": sending if uplink.get("observed", meter.was_observed) else None}
    if "fixed" not in stated and is_observed != ("observed" in stated):
        return {"observed": sending if is_observed else None}
    return {field: sending for field in ("fixed", "observed") if looks and field in stated}


def _collisions(stated: Links, entry: Fields, sender: Sender) -> float:
    """The share of its transmissions that the current plan expects to lose to the other devices."""
    if not entry.get("served") or "spreading_factor" not in entry:
        return 0
    heard = replace(stated, levels_db={node: db for node, db in stated.levels_db.items() if node in entry["heard_by"]})
    alone = 1 - heard.missed(sender.threshold_db(entry["spreading_factor"], entry["tx_power_index"]))
    planned = 1 - (1 - entry["delivery"]) ** (1 / entry["transmissions"])
    return float(max(0, 1 - planned / alone)) if alone else 0
