"""How far orders have reached the devices that sleep, which devices are missing, and how many readings arrive."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from ssp_api.access import MEMBER
from ssp_api.context import NetworkName, Service, json_answer
from ssp_documents.delivery import DeliveryPage, MeasuredDelivery

router = APIRouter(prefix="/v1/networks/{network}", tags=["networks"], dependencies=MEMBER)


@router.get("/delivery", response_model=DeliveryPage)
def get_delivery(
    network: NetworkName, context: Service, limit: Annotated[int, Query(ge=1, le=10_000)] = 100
) -> Response:
    """How many sleeping devices hold their newest order, those that have not acknowledged it, and missing devices."""
    return json_answer(context.store.publications.delivery(network, limit).to_json())


@router.get("/measured-delivery", response_model=MeasuredDelivery)
def get_measured_delivery(network: NetworkName, context: Service) -> Response:
    """With LoRaWAN: the share of each device's readings that arrived, by the counters of its reported uplinks."""
    return json_answer(context.store.publications.measured_delivery(network).to_json())
