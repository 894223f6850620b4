"""Reading a network's state back, with all its reports merged."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ssp_service.control.ledger import is_removal
from ssp_service.control.network import StoredNetwork, network_key
from ssp_service.control.orders.lawful import EVERYWHERE
from ssp_service.control.orders.storing import date
from ssp_service.control.reading.allocations import moment
from ssp_service.control.state.links import stored_link
from ssp_service.control.work.results import Basis
from ssp_service.errors import NotFoundError
from ssp_service.intake.entries import from_entries
from ssp_service.intake.states import band_with_samples
from ssp_service.records import Records
from ssp_service.store.backend import Backend


@dataclass(frozen=True)
class Snapshot(Basis):
    """A network at one instant."""

    network: str
    causes: frozenset[str]
    state: dict[str, Any]
    etag: str
    edit_tag: str
    is_renewed: bool
    """Whether a grant has been renewed under this ETag."""
    removed: frozenset[str] = frozenset()
    """If it has only the reported devices: those that reports have removed."""

    @property
    def built_nodes(self) -> list[str]:
        return [node["id"] for node in self.state["nodes"] if node["role"] != "candidate"]


def take_snapshot(
    backend: Backend, network: str, with_silent_devices: bool, reported_and: Sequence[str] | None = None
) -> Snapshot | None:
    """None while a large report is being merged. With `reported_and`, it has only the reported devices and these."""
    net = StoredNetwork(Records(lambda reads: backend.run(*reads)), network)
    listed = net.devices if reported_and is None else net.reported_devices
    # All is fetched with the first read, and so at one instant.
    for record in (net.settings, net.samples, net.nodes, listed, net.links, net.causes):
        record.expect()
    for record in (net.channels, net.reclaims, net.grants, net.expired, *[net.retired] * with_silent_devices):
        record.expect()
    net.backlog.expect_length()
    net.orders.expect(["stored", "published_at"])
    net.devices.expect(reported_and or ())
    if not net.exists:
        raise NotFoundError.network(network)
    if len(net.backlog):
        return None
    devices = listed.all() | {name: text for name in reported_and or () if (text := net.devices.get(name))}
    removed = frozenset(name for name, text in devices.items() if reported_and is not None and is_removal(text))
    for name in removed:
        del devices[name]
    state = {"nodes": from_entries(net.nodes.all()), "devices": from_entries(devices)} | net.settings.decoded()
    silence = {
        "nodes": [node["id"] for node in state["nodes"] if node.pop("silent", False)],
        "devices": with_silent_devices and from_entries(net.retired.all()),
        "band": net.band_silent and not net.reclaimed,
    }
    if any(silence.values()):
        state["silent"] = {name: value for name, value in silence.items() if value}
    if stored := net.orders.decoded("stored"):
        date(stored, "since", float(net.orders.get("published_at") or 0))
        state["stored"] = stored
    if links := net.links.all():
        state.setdefault("mesh", {})["links"] = [stored_link(*link) for link in sorted(links.items())]
    if band := _band(net, state.pop("band", {})):
        state["band"] = band
    tags = net.etag, net.edit_tag, net.renewed_at > net.edited_at
    return Snapshot(
        net.epoch, net.revision, net.version, net.paused, network, frozenset(net.causes.all()), state, *tags, removed
    )


def _band(net: StoredNetwork, stated: dict[str, Any]) -> dict[str, Any] | None:
    band = band_with_samples(stated, net.samples.all())
    # Never `false`: posted again later, that would lift a reclaim that came meanwhile. The same goes for channels.
    if net.reclaimed or net.band_silent:
        band["reclaimed"] = True
    if not band.keys() & {"reclaimed", "bandwidth", "channels"}:
        return None
    if grants := sorted(net.grants.all().items()):
        band["expires_at"] = {node: moment(end_s).isoformat().replace("+00:00", "Z") for node, end_s in grants}
    if expired := net.expired.all():
        band["expired_nodes"] = sorted(expired)
    if net.channels.all():
        band["channels"] = [_channel(net, one) for one in band["channels"]]
    return band


def _channel(net: StoredNetwork, stated: dict[str, Any]) -> dict[str, Any]:
    channel, places = dict(stated), net.reclaims.decoded(stated["id"])
    if (limits := net.channels.decoded(stated["id"]).get("limits")) is not None:
        channel["max_power_dbm"] = {node: float(limits[node]) for node in sorted(limits)}
    if EVERYWHERE in places:
        channel["reclaimed"] = True
    if at := sorted(place for place in places if place in net.nodes):
        channel["reclaimed_at"] = at
    return channel


class Revision(NamedTuple):
    """How new and how large a network's state is."""

    epoch: str
    number: int
    devices: int
    """With the silent ones."""
    nodes: int
    is_merging: bool
    """Whether a large report is still being merged, which a reader of the state must finish first."""
    version: int
    """The state lists the devices that this version stores."""


def newest_revision(backend: Backend, network: str) -> Revision:
    (epoch, number, version), devices, silent, nodes, backlog = backend.run(
        ("HMGET", network_key(network, "meta"), "epoch", "revision", "version"),
        *(("HLEN", network_key(network, part)) for part in ("devices", "retired", "nodes")),
        ("EXISTS", network_key(network, "backlog")),
    )
    if epoch is None:
        raise NotFoundError.network(network)
    return Revision(epoch, int(number), devices + silent, nodes, bool(backlog), int(version))
