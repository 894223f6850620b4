"""Health and metrics."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest

from ssp_api.access import OBSERVER
from ssp_api.context import Service
from ssp_api.problems import problems
from ssp_service.errors import StoreError

router = APIRouter(tags=["operations"])


@router.get("/healthz")
async def is_alive() -> dict[str, str]:
    """The API process is running."""
    return {"status": "ok"}


@router.get("/readyz", responses=problems(503))
def is_ready(context: Service) -> dict[str, str | int]:
    """The store accepts writes, evicts none and delivers notifications, and timers are being applied.

    Reports and reads need no worker, so `workers` is only for information.
    """
    context.store.connection.check_writable()
    context.store.connection.check_keeps_keys()
    context.store.connection.check_news()
    if fault := context.sweeper.fault:
        raise StoreError(fault)
    return {"status": "ok", "workers": context.store.tasks.live_workers()}


@router.get("/metrics", response_class=PlainTextResponse, responses=problems(401, 403, 503), dependencies=OBSERVER)
def get_metrics(request: Request) -> Response:
    """For Prometheus."""
    return PlainTextResponse(generate_latest(request.app.state.registry), media_type="text/plain; version=0.0.4")
