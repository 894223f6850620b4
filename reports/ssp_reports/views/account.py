"""The account of who is served, in the same words for a placement, an assessment and a forecast."""

from ssp_documents.account import Account
from ssp_documents.units import some
from ssp_reports.blocks import Row, labelled
from ssp_reports.words import percent


def account_rows(account: Account | None) -> list[Row]:
    """None where every device is certain to be served."""
    if not account:
        return []
    groups = {"likely": account.likely, "in reach but left out": account.left_out, "out of reach": account.out_of_reach}
    lines = [f"{len(ids):,} {name}: {some(ids)}" for name, ids in groups.items() if ids]
    if account.expected == account.served:
        return labelled("Coverage", [f"{account.served:,} served", *lines] if lines else [])
    served = f"{account.served:,} served with {percent(account.confidence)} confidence"
    return labelled("Coverage", [f"{served}; {account.expected:,.1f} expected in all", *lines])
