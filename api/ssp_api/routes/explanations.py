"""Why the allocation is as it is."""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from ssp_api.access import MEMBER
from ssp_api.context import Context, NetworkName, Service, json_answer
from ssp_api.routes.allocations import NOT_YET, Wish, get_device_orders, not_yet
from ssp_service.errors import NotFoundError
from ssp_solver import Allocation, InputError, NetworkState
from ssp_solver.insight.explanation import Explanation, explain, prices_of
from ssp_solver.insight.margins import Margins, margins
from ssp_solver.radio.network import Network

router = APIRouter(
    prefix="/v1/networks/{network}/allocation", tags=["allocations"], dependencies=MEMBER, responses=NOT_YET
)


def _answer(context: Context, network: str, device: str | None) -> Response:
    reading = context.store.publications.read(network, "body")
    if reading is None:
        return not_yet(context, network)
    allocation, state = Allocation.parse(reading.part), NetworkState.parse(context.store.states.snapshot(network).state)
    if device is None:
        return json_answer(margins(state, Network.build(state), allocation, prices_of(allocation)).to_json())
    header = reading.publication
    was_steadied = header.cause != "state" or header.state_revision > header.solved_revision
    try:
        return json_answer(explain(state, allocation, device, was_steadied=was_steadied).to_json())
    except InputError as error:
        raise NotFoundError(str(error)) from None


@router.get("/explanation", response_model=Margins)
def explain_network(network: NetworkName, context: Service) -> Response:
    """What one more sub-channel, or more band, would be worth."""
    return _answer(context, network, None)


@router.get("/devices/{id:path}/explanation", response_model=Explanation)
async def explain_device(network: NetworkName, id: str, request: Request, context: Service) -> Response:
    """Its orders, the next best nodes on the newest gains, and what keeps it from them."""
    if not request.scope["raw_path"].endswith(b"/explanation"):
        # The slash was escaped, so it belongs to a device's id.
        return await get_device_orders(network, f"{id}/explanation", context, Wish(0, 0, ""))
    return await run_in_threadpool(_answer, context, network, id)
