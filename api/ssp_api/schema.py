"""Add the schemas of request bodies to the OpenAPI description."""

from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from ssp_api.bodies import BODY_MODELS
from ssp_api.problems import Problem


def add_body_schemas(app: FastAPI) -> None:
    """Routes read their own bodies, so FastAPI does not know those models."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is None:
            models = [(model, "validation") for model in (Problem, *BODY_MODELS)]
            found = models_json_schema(models, ref_template="#/components/schemas/{model}")[1]  # type: ignore[arg-type]
            components = generate()["components"]
            components["schemas"] = dict(sorted((components["schemas"] | found["$defs"]).items()))
        return generate()

    app.openapi = openapi  # type: ignore[method-assign]
