"""Another name for `ssp_client`."""

from ssp_client import Controller, ControllerError, NodeOrders, Publication, Receipt, Status

__all__ = ["Controller", "ControllerError", "NodeOrders", "Publication", "Receipt", "Status"]
