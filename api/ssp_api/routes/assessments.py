"""Assessing what each failure would cost, with nothing published."""

from fastapi import APIRouter, Request, Response

from ssp_api import examples
from ssp_api.access import OPERATOR
from ssp_api.bodies import BODY_PROBLEMS, takes, write
from ssp_api.context import Service, json_answer, location
from ssp_documents.answers import AssessmentJob, Job
from ssp_documents.requests import AssessmentRequest
from ssp_service.intake import requests
from ssp_service.what_ifs.kinds import Assessing

router = APIRouter(prefix="/v1/assessments", tags=["what if"], dependencies=OPERATOR)


@router.post(
    "",
    status_code=202,
    response_model=Job,
    responses=BODY_PROBLEMS,
    openapi_extra=takes(AssessmentRequest, {"state": examples.STATE}),
)
async def post_assessment(request: Request, context: Service) -> Response:
    """Runs as a what-if solve does, and counts as one for the limits."""
    job = await write(request, context, requests.submit_assessment, may_be_slow=True)
    return json_answer(job.to_json(), 202, Location=location(request, f"/v1/assessments/{job.id}"))


@router.get("/{id}", response_model=AssessmentJob)
def get_assessment(id: str, context: Service) -> Response:
    return json_answer(context.store.solves.read(Assessing, id))


@router.delete("/{id}", status_code=204)
def delete_assessment(id: str, context: Service) -> None:
    """Deletes an assessment, and stops it if it is running."""
    context.store.solves.delete(Assessing, id)
