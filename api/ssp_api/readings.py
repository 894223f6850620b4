"""Run reads of a whole network in the executor for its size, and cache the answers."""

from ssp_api.news import News
from ssp_api.work.answer_cache import AnswerCache
from ssp_api.work.executors import Executors
from ssp_api.work.threads import Executor
from ssp_service.intake.sizes import is_small
from ssp_service.live import Store
from ssp_service.live.publications import Reading, Which
from ssp_service.live.snapshots import newest_revision
from ssp_service.queries import networks
from ssp_service.queries.networks import AllocationText, Query, StateText


class Readings:
    def __init__(self, executors: Executors, news: News) -> None:
        self._executors, self._news = executors, news
        self._allocations = AnswerCache[AllocationText | None](48 * 2**20, lambda got: len(got.text) if got else 0)
        self._states = AnswerCache[StateText](32 * 2**20, lambda got: len(got.text))
        self._explanations = AnswerCache[bytes](8 * 2**20, len)

    async def header(self, network: str, part: str = "", which: Which = "current") -> Reading | None:
        """Read an allocation's header, and one node's or device's orders if `part` names them."""
        return await self._executors.lookups.run(lambda store: store.publications.read(network, part, which))

    async def allocation(self, header: Reading, which: Which = "current") -> AllocationText | None:
        """Fetch the allocation of this header, or its successor if it has just been replaced."""
        network, summary = header.publication.network, header.publication.summary
        is_slow = header.is_built and not is_small(summary.served + summary.unserved, 0)
        executor = self._executors.large_reads if is_slow else self._executors.small_reads
        found = await self._allocations.get(
            (network, which),
            networks.identity(header),
            self._executors.waiting[executor] if is_slow else self._executors.fetching,
            lambda: executor.run(networks.fetch_allocation, network, which),
        )
        if found and networks.identity(found.header) == networks.identity(header):
            return AllocationText(header, found.text)
        return found

    async def state(self, network: str) -> StateText:
        revision = await self._executors.lookups.run(lambda store: newest_revision(store.connection, network))
        query = Query(network, revision, self._news.reconnections)
        executor = self._executor_for(query)
        return await self._states.get(
            network, query, self._executors.waiting[executor], lambda: executor.run(networks.state_text, query)
        )

    async def explanation(self, network: str, device: str | None) -> bytes | None:
        """Return None while there is no allocation."""
        query = await self._executors.lookups.run(self._allocation_query, network)
        if query is None:
            return None
        executor = self._executor_for(query)
        return await self._explanations.get(
            (network, device),
            query,
            self._executors.waiting[executor],
            lambda: executor.run(networks.explanation_text, query, device),
        )

    def _allocation_query(self, store: Store, network: str) -> Query | None:
        header = store.publications.read(network)
        if header is None:
            return None
        revision, steadied = newest_revision(store.connection, network), networks.was_steadied(header.publication)
        return Query(network, revision, self._news.reconnections, networks.identity(header), steadied)

    def _executor_for(self, query: Query) -> Executor:
        revision = query.revision
        small = is_small(revision.devices, revision.nodes) and not revision.is_merging
        return self._executors.small_reads if small else self._executors.large_reads
