"""Routes that explain the current allocation."""

from fastapi import APIRouter, Response

from ssp_api.access import MEMBER
from ssp_api.context import Context, NetworkName, Service
from ssp_api.problems import problems
from ssp_api.routes.allocations import NOT_YET, Options, WhichOrders, get_device_orders, not_yet
from ssp_solver.insight.explanation import Explanation
from ssp_solver.insight.lorawan import LorawanExplanation, LorawanMargins
from ssp_solver.insight.margins import Margins

router = APIRouter(
    prefix="/v1/networks/{network}/allocation",
    tags=["allocations"],
    dependencies=MEMBER,
    responses=NOT_YET | problems(429),
)


async def _answer(context: Context, network: str, device: str | None) -> Response:
    text = await context.readings.explanation(network, device)
    return await not_yet(context, network) if text is None else context.streaming.json_answer(text)


@router.get("/explanation", response_model=Margins | LorawanMargins)
async def explain_network(network: NetworkName, context: Service) -> Response:
    """What one more sub-channel, or more band, would be worth. With LoRaWAN, where readings are lost."""
    return await _answer(context, network, None)


@router.get("/devices/{id:path}/explanation", response_model=Explanation | LorawanExplanation)
async def explain_device(
    network: NetworkName, id: str, context: Service, options: Options, which: WhichOrders
) -> Response:
    """A device's orders, its next best nodes by the newest gains, and why it is not assigned to them.

    With LoRaWAN: why it has its order, what each gateway hears, and what a cheaper order would deliver.

    The parameters apply only when this path asks for the orders of a device whose id ends in `/explanation`.
    """
    if not options.request.scope["raw_path"].endswith(b"/explanation"):
        # The slash was escaped, so it belongs to a device's id.
        return await get_device_orders(network, f"{id}/explanation", context, options, which)
    return await _answer(context, network, id)
