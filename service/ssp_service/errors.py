"""The errors of the controller, apart from malformed input."""

from ssp_documents.errors import InputError, SspError


class NotFoundError(SspError):
    @classmethod
    def network(cls, name: str) -> "NotFoundError":
        return cls(f"There is no network {name}. Create it with POST /v1/networks/{name}/state.")


class StateChangedError(SspError):
    """The `If-Match` of an edit does not hold."""

    @classmethod
    def of(cls, network: str, *, exists: bool) -> "StateChangedError":
        if not exists:
            return cls(f"If-Match cannot hold, as there is no network {network}. To create it, POST with no If-Match.")
        return cls(
            "If-Match is not the state's current ETag, so nothing was changed. "
            "Read the state again, and send its ETag exactly as it is given, with its quotes."
        )


class BusyError(SspError):
    """Too many requests are waiting. A retry may succeed."""


class ForbiddenError(InputError):
    """The input is well formed, but the sender's token does not permit it."""


class InterruptedWorkError(SspError):
    """The process that handled a request ended. A write may still have been stored."""


class SolveNeededError(SspError):
    """What has been reported cannot be answered by adjusting the current allocation."""


class SupersededError(SspError):
    """A newer version was published while a job worked on the old one."""


class TimersError(SspError):
    """The timers of the network that it names could not be applied."""


class StoreError(SspError):
    """The store cannot be used, and waiting will not help."""
