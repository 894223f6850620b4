"""Why the controller turns a request down, apart from malformed input."""

from ssp_solver import InputError, SspError


class NotFoundError(SspError):
    @classmethod
    def network(cls, name: str) -> "NotFoundError":
        return cls(f"There is no network {name}. Create it with POST /v1/networks/{name}/state.")


class BusyError(SspError):
    """A limit is reached that other requests will free."""


class ForbiddenError(InputError):
    """The input is well formed, but says more than its sender's token may."""


class InterruptedWorkError(SspError):
    """The work on a request was cut short. A write may have been stored all the same."""


class SupersededError(SspError):
    """The version that some work was for has been replaced."""


class StoreError(SspError):
    """The store cannot be used, and waiting will not help."""
