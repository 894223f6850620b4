"""Reads of a whole network: each is worked out once, in the lane that suits it, for all who want it."""

from ssp_api.news import News
from ssp_api.work import reads
from ssp_api.work.lanes import Lane
from ssp_api.work.places import Places, is_small
from ssp_api.work.reads import AllocationText, Question, StateText
from ssp_api.work.sharing import Shared
from ssp_service.store import Store
from ssp_service.store.publications import Reading, Which
from ssp_service.store.revisions import newest_revision

_MB = 2**20


class Readings:
    def __init__(self, places: Places, news: News) -> None:
        self._places, self._news = places, news
        self._allocations = Shared[AllocationText | None](48 * _MB, lambda found: len(found.text) if found else 0)
        self._states = Shared[StateText](32 * _MB, lambda found: len(found.text))
        self._explanations = Shared[bytes](8 * _MB, len)

    async def header(self, network: str, part: str = "", which: Which = "current") -> Reading | None:
        """With one node's or device's orders, if `part` names them."""
        return await self._places.lookups.run(lambda store: store.publications.read(network, part, which))

    async def allocation(self, header: Reading, which: Which = "current") -> AllocationText | None:
        """The one under this header; or, if that has just been replaced, what stands in its place."""
        network, lane = header.publication.network, self._places.fetches
        found = await self._allocations.get(
            (network, which),
            reads.identity(header),
            self._places.waiting[lane],
            lambda: lane.run(reads.fetch_allocation, network, which),
        )
        if found and reads.identity(found.header) == reads.identity(header):
            return AllocationText(header, found.text)
        return found

    async def state(self, network: str) -> StateText:
        revision = await self._places.lookups.run(lambda store: newest_revision(store.connection, network))
        question = Question(network, revision, self._news.reconnections)
        lane = self._lane(question)
        return await self._states.get(
            network, question, self._places.waiting[lane], lambda: lane.run(reads.state_text, question)
        )

    async def explanation(self, network: str, device: str | None) -> bytes | None:
        """None while there is no allocation."""
        question = await self._places.lookups.run(self._about_allocation, network)
        if question is None:
            return None
        lane = self._lane(question)
        return await self._explanations.get(
            (network, device),
            question,
            self._places.waiting[lane],
            lambda: lane.run(reads.explanation_text, question, device),
        )

    def _about_allocation(self, store: Store, network: str) -> Question | None:
        header = store.publications.read(network)
        if header is None:
            return None
        revision, steadied = newest_revision(store.connection, network), reads.was_steadied(header.publication)
        return Question(network, revision, self._news.reconnections, reads.identity(header), steadied)

    def _lane(self, question: Question) -> Lane:
        revision = question.revision
        small = is_small(revision.devices, revision.nodes) and not revision.is_merging
        return self._places.small_reads if small else self._places.large_reads
