"""Add the schemas of request bodies to the OpenAPI description."""

from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from ssp_api.problems import Problem
from ssp_documents.patch import StatePatch
from ssp_documents.requests import (
    AssessmentRequest,
    ForecastRequest,
    PatchPreviewRequest,
    PlacementRequest,
    Report,
    SolveRequest,
    VerifyRequest,
)
from ssp_documents.tokens import ServiceTokenRequest, TokenRequest

_MODELS = (
    AssessmentRequest,
    ForecastRequest,
    PatchPreviewRequest,
    PlacementRequest,
    Problem,
    Report,
    ServiceTokenRequest,
    SolveRequest,
    StatePatch,
    TokenRequest,
    VerifyRequest,
)


def add_body_schemas(app: FastAPI) -> None:
    """Routes read their own bodies, so FastAPI does not know those models."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is None:
            models = [(model, "validation") for model in _MODELS]
            found = models_json_schema(models, ref_template="#/components/schemas/{model}")[1]  # type: ignore[arg-type]
            components = generate()["components"]
            components["schemas"] = dict(sorted((components["schemas"] | found["$defs"]).items()))
        return generate()

    app.openapi = openapi  # type: ignore[method-assign]
