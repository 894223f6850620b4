"""Where the controller keeps all that it knows: in Redis, or for virtual time, in memory. See docs/storage.md."""

from redis import RedisError

from ssp_service.live.ledgers import Ledgers
from ssp_service.live.publications import Publications
from ssp_service.live.solves import Solves
from ssp_service.live.states import States
from ssp_service.live.tasks import Queues, Tasks
from ssp_service.live.tokens import RouterTokens
from ssp_service.settings import Limits
from ssp_service.store.backend import Backend
from ssp_service.store.connection import Connection
from ssp_service.transactions import Transactions


class Networks:
    """The live networks, on any backend."""

    def __init__(self, backend: Backend, limits: Limits) -> None:
        self.limits, self.transactions = limits, Transactions(backend)
        self.states = States(self.transactions, limits)
        self.publications = Publications(self.transactions)
        self.ledgers = Ledgers(self.transactions)
        self.tasks = Tasks(self.transactions)


StoreUnavailableError = RedisError
"""The store is unreachable, full or read-only. A retry may succeed."""


class Store(Networks):
    """On Redis, with what only a server needs: queues, what-ifs and tokens."""

    def __init__(self, url: str, limits: Limits = Limits()) -> None:  # noqa: B008 (frozen)
        self.connection = Connection(url)
        super().__init__(self.connection, limits)
        self.tasks: Queues = Queues(self.transactions, self.connection)
        self.solves = Solves(self.transactions, self.connection, limits)
        self.tokens = RouterTokens(self.transactions, self.connection)
