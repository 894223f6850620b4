"""Read saved answers of spectrum databases. Anything ambiguous is rejected."""

import re
from datetime import datetime
from pathlib import Path

from pydantic import ValidationError

from ssp_documents.decoding import decode_json
from ssp_documents.errors import InputError
from ssp_documents.messages import field_name, shown
from ssp_importers.files.archives import json_text
from ssp_importers.spectrum.answers.afc import read_afc
from ssp_importers.spectrum.answers.answer import Answer, RefusedError
from ssp_importers.spectrum.answers.paws import read_paws

_READERS = {
    "availableSpectrumInquiryResponses": read_afc,
    **dict.fromkeys(("error", "result", "spectrumSpecs", "spectrumSchedules"), read_paws),
}
# `curl --write-out` leaves the time that it took after the body.
_TIMING = re.compile(r"(?<=\})\s*\d+[.,]\d+\s*\Z")


def read_answer(path: Path, now: datetime) -> Answer:
    """Parse a PAWS or AFC answer as it stands at `now`. Raises `InputError` with the reason if it cannot be used."""
    # Only names and descriptions can hold other than ASCII, and no limit depends on those.
    text = json_text(path)
    if text.lstrip().startswith("<"):
        fix = "Save the database's answer in JSON: that of PAWS (RFC 7545) or of AFC."
        raise InputError.at("", f"{path} is XML or HTML, and XML answers are not read. {fix}")
    try:
        data = decode_json(_TIMING.sub("", text))
        for key, read in _READERS.items():
            if isinstance(data, dict) and key in data:
                return read(data, now)
        cause = "It is no answer of PAWS or AFC."
    except ValidationError as error:
        cause = _cause(error)
    except (InputError, RefusedError) as error:
        cause = str(error)
    raise InputError.at("", f"{path} is refused. {cause} Ask the database again, and save its answer as it comes.")


def _cause(error: ValidationError) -> str:
    first = error.errors()[0]
    field = field_name(first["loc"]) or "The answer"
    match first["type"]:
        case "missing":
            return f"{field} is missing."
        case "extra_forbidden":
            return f"{field} is not a known field, and may change what the limits mean."
        case "value_error":
            return f"{field} {first['ctx']['error']}."
        case "model_type":
            return f"{field} is {shown(first['input'])}, but must be an object."
    return f"{field} is {shown(first['input'])}. {first['msg']}."
