"""Paging through a network's history."""

from dataclasses import replace
from functools import partial

from ssp_documents.errors import InputError
from ssp_documents.history import HistoryPage
from ssp_service.control.network import StoredNetwork
from ssp_service.control.reading.pages import HistoryQuery, read_page
from ssp_service.transactions import Transactions

__all__ = ["LONGEST_PAGE", "HistoryQuery", "history_page"]

LONGEST_PAGE = 1000


def history_page(transactions: Transactions, network: str, query: HistoryQuery) -> HistoryPage:
    """Fill the page in short reads, so that a long search neither holds up the store nor starts again."""
    if not 1 <= query.limit <= LONGEST_PAGE:
        raise InputError.at("limit", f"limit is {query.limit}. Write a whole number from 1 to {LONGEST_PAGE}.")
    page = transactions.look(network, partial(_read, query))
    while page.next_before and len(page.entries) < query.limit:
        rest = replace(query, before=page.next_before, limit=query.limit - len(page.entries))
        older = transactions.look(network, partial(_read, rest))
        page = older.model_copy(update={"entries": [*page.entries, *older.entries]})
    return page


def _read(query: HistoryQuery, net: StoredNetwork, _: float) -> HistoryPage:
    return read_page(net, query)
