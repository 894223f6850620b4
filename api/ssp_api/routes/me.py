"""What the caller's token may do."""

from fastapi import APIRouter, Response

from ssp_api.access import Anyone
from ssp_api.context import json_answer
from ssp_documents.tokens import Me

router = APIRouter(prefix="/v1", tags=["tokens"])


@router.get("/me", response_model=Me)
async def get_me(caller: Anyone) -> Response:
    """What the caller's token may do."""
    if not (token := caller.rights):
        return json_answer(Me(operator=True, read_only=False).to_json())
    return json_answer(
        Me(operator=False, **token.model_dump(include={"read_only", "network", "node", "label"})).to_json()
    )
