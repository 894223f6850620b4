"""The one place that wires the API together."""

import contextlib
from collections.abc import AsyncIterator
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from prometheus_client import CollectorRegistry

from ssp_api.context import Context
from ssp_api.head import Head
from ssp_api.news import News
from ssp_api.problems import answer_errors_with_problems, problems
from ssp_api.readings import Readings
from ssp_api.routes import (
    allocations,
    console,
    delivery,
    events,
    explanations,
    history,
    me,
    networks,
    operations,
    tokens,
    verifying,
    what_ifs,
)
from ssp_api.schema import add_body_schemas
from ssp_api.streaming import Streaming
from ssp_api.timing import Timing
from ssp_api.work.executors import Executors
from ssp_service.live import Store
from ssp_service.live.tokens import digest_of
from ssp_service.queries.metrics import ControllerCollector
from ssp_service.worker.sweeper import Sweeper

_DESCRIPTION = """POST a network's state, and GET a verified allocation with a proof of how close to the best it is.
Routers keep the state fresh with reports, and follow the events. Outside a PATCH, `null` means an absent field."""


def create_app(store: Store, token: str | None = None, any_host: bool = False) -> FastAPI:
    news, executors = News(store), Executors(store)
    digest = digest_of(token) if token else None
    context = Context(store, news, executors, Readings(executors, news), Streaming(), Sweeper(store), digest, any_host)

    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        context.news.open()
        with context.sweeper, contextlib.closing(executors):
            yield
        context.news.close()

    app = FastAPIOffline(
        title="SSP controller",
        version=version("ssp-controller"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context, app.state.registry = context, CollectorRegistry()
    app.state.registry.register(ControllerCollector(store))
    # Explanations come before allocations, whose device ids may hold a slash.
    for module in (networks, explanations, allocations, delivery, history, events, what_ifs, verifying, tokens, me):
        app.include_router(module.router, responses=problems(401, 403, 404, 422, 503))
    app.include_router(operations.router)
    console.serve_console(app)
    app.add_middleware(Timing, registry=app.state.registry)
    app.add_middleware(Head)
    answer_errors_with_problems(app)
    add_body_schemas(app)
    return app
