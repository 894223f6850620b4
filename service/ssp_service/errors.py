"""Why the controller turns a request down, apart from bad input."""

from ssp_solver import SspError


class NotFoundError(SspError):
    @classmethod
    def network(cls, name: str) -> "NotFoundError":
        return cls(f"There is no network {name}. Create it with POST /v1/networks/{name}/state.")


class BusyError(SspError):
    """A limit is reached that other requests will free."""


class StoreError(SspError):
    """The store cannot be used, and waiting will not help."""
