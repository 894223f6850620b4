"""What a router needs in order to talk to the controller. It loads neither NumPy nor the solver."""

from ssp_client.controller import Controller, ControllerError
from ssp_documents.answers import DeviceOrders, NodeOrders, Publication, Receipt, Status
from ssp_documents.delivery import DeliveryPage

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
