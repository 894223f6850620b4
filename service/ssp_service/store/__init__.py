"""Everything that the controller knows, in Redis. docs/storage.md lists the keys."""

from ssp_service.settings import Limits
from ssp_service.store.connection import Connection
from ssp_service.store.publications import Publications
from ssp_service.store.solves import Solves
from ssp_service.store.states import States
from ssp_service.store.tasks import Tasks
from ssp_service.store.tokens import RouterTokens


class Store:
    def __init__(self, url: str, limits: Limits = Limits()) -> None:  # noqa: B008 (frozen)
        self.connection = Connection(url)
        self.limits = limits
        self.states = States(self.connection, limits)
        self.publications = Publications(self.connection)
        self.tasks = Tasks(self.connection)
        self.solves = Solves(self.connection, limits)
        self.tokens = RouterTokens(self.connection)
