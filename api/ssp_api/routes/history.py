"""The route that reads a network's history."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from ssp_api.access import MEMBER
from ssp_api.context import NetworkName, Service, json_answer
from ssp_documents.history import HistoryPage
from ssp_service.live.states import LONGEST_PAGE, HistoryQuery

router = APIRouter(prefix="/v1/networks/{network}", tags=["networks"], dependencies=MEMBER)

_OF_A_DEVICE = "Only the versions that changed this device's order, and the reclaims, returns and outages"
_LIMITS = {"minimum": 1, "maximum": LONGEST_PAGE}


@router.get("/history", response_model=HistoryPage)
def get_history(
    network: NetworkName,
    context: Service,
    device: Annotated[str | None, Query(min_length=1, max_length=128, description=_OF_A_DEVICE)] = None,
    version: Annotated[int | None, Query(ge=0, description="Only this version, with all its changed orders")] = None,
    before: Annotated[int | None, Query(ge=0, description="The `next_before` of the page before")] = None,
    limit: Annotated[int, Query(description="The most entries on a page", json_schema_extra={**_LIMITS})] = 100,
) -> Response:
    """What happened and why, newest first: versions with their changed orders, edits, reclaims and outages."""
    return json_answer(context.store.states.history(network, HistoryQuery(device, version, before, limit)).to_json())
