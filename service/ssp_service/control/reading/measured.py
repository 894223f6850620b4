"""Reading each LoRaWAN device's measured delivery from the tallies of its uplinks."""

from pydantic_core import from_json

from ssp_documents.delivery import MeasuredDelivery, MeasuredDevice
from ssp_service.control.network import StoredNetwork
from ssp_service.errors import NotFoundError


def measured_delivery(net: StoredNetwork, network: str) -> MeasuredDelivery:
    net.learned.expect()
    if not net.exists:
        raise NotFoundError.network(network)
    meters = ((name, from_json(text)) for name, text in net.learned.all().items())
    devices = [
        MeasuredDevice(
            id=name,
            readings=round(readings, 2),
            delivery=round(trial["arrived"] / readings, 4),
            order_outcome=meter.get("order_outcome"),
        )
        for name, meter in meters
        for trial in meter["tallies"]["trials"][-1:]
        if (readings := trial["arrived"] + trial["lost"])
    ]
    return MeasuredDelivery(devices=sorted(devices, key=lambda device: (device.delivery, device.id)))
