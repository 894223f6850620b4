"""What a router needs in order to talk to the controller. It loads neither NumPy nor the solver."""

from ssp_client.controller import Controller, ControllerError
from ssp_documents.answers import NodeOrders, Publication, Receipt, Status

__all__ = ["Controller", "ControllerError", "NodeOrders", "Publication", "Receipt", "Status"]
