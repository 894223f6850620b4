"""Another name for `ssp_client`."""

from ssp_client import Controller, ControllerError, DeliveryPage, DeviceOrders, NodeOrders, Publication, Receipt, Status

__all__ = [
    "Controller",
    "ControllerError",
    "DeliveryPage",
    "DeviceOrders",
    "NodeOrders",
    "Publication",
    "Receipt",
    "Status",
]
