"""Pick the explainer for a state's kind of access."""

from ssp_documents.allocation import AnyAllocation
from ssp_documents.errors import InputError
from ssp_documents.state import NetworkState
from ssp_solver.access_scheme import Explains
from ssp_solver.schemes import scheme_of


def explainer_of(state: NetworkState, allocation: AnyAllocation) -> Explains:
    if not (scheme := scheme_of(state)).wrote(allocation):
        finding = "The allocation is for another kind of access than the state has."
        raise InputError.at("allocation", f"{finding} Explain one that was solved for this state.")
    return scheme.explainer(state, allocation)
