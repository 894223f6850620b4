"""Pick the view of an allocation for a state's kind of access."""

from ssp_documents.allocation import AnyAllocation
from ssp_documents.state import NetworkState
from ssp_reports.views.allocation import AllocationView
from ssp_reports.views.lorawan import LorawanView
from ssp_reports.views.slotted import SlottedView


def view_kind(state: NetworkState) -> type[AllocationView]:
    return LorawanView if state.access.lorawan else SlottedView


def allocation_view(state: NetworkState, allocation: AnyAllocation) -> AllocationView:
    return view_kind(state)(state, allocation)
