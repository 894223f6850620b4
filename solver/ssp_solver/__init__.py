"""Energy-efficient allocations for a cognitive mesh, each with a proof of how close to the best possible it is.

state = NetworkState.parse(text)
allocation = solve(state)
assert verify(state, allocation).valid
"""

from ssp_documents.allocation import Allocation, Verdict
from ssp_documents.assessment import Assessment
from ssp_documents.errors import InputError, SolveError, SspError
from ssp_documents.parametric import ParametricOptions
from ssp_documents.placement import Placement
from ssp_documents.state import NetworkState
from ssp_solver.assessment.method import assess
from ssp_solver.budget import Progress
from ssp_solver.placing import place
from ssp_solver.schemes import solve, verify

__all__ = [
    "Allocation",
    "Assessment",
    "InputError",
    "NetworkState",
    "ParametricOptions",
    "Placement",
    "Progress",
    "SolveError",
    "SspError",
    "Verdict",
    "assess",
    "place",
    "solve",
    "verify",
]
