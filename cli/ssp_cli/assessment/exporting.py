"""Export an assessment as JSON, a CSV of the failures, or an HTML report, according to the file's extension."""

import json
import math
from pathlib import Path

from ssp_cli.exporting import csv_text
from ssp_cli.files import write_text
from ssp_documents.assessment import Assessment, Loss
from ssp_documents.state import NetworkState

FORMATS = (".json", ".csv", ".html")
_COLUMNS = ["kind", "id", "stranded_count", *(name for name in Loss.model_fields if name != "stranded"), "stranded"]


def export(state: NetworkState, assessment: Assessment, path: Path, time_limit_s: float = math.inf) -> None:
    """`time_limit_s` is for the solve that a report needs."""
    ending = path.suffix.lower()
    if ending == ".html":
        from ssp_cli.report import write_assessment

        write_assessment(state, assessment, path, time_limit_s)
    else:
        write_text(path, _as_csv(assessment) if ending == ".csv" else assessment.to_json(indent=1) + "\n")


def _as_csv(assessment: Assessment) -> str:
    rows = [_row("router", one.node, one) for one in assessment.failures]
    rows += [_row("channel" if one.channel else "band", one.channel, one) for one in assessment.channel_losses]
    return csv_text(_COLUMNS, rows)


def _row(kind: str, name: str | None, loss: Loss) -> dict[str, object]:
    # An id may hold any separator, so the list is written as JSON.
    stranded = {"stranded_count": len(loss.stranded), "stranded": json.dumps(loss.stranded, ensure_ascii=False)}
    return {"kind": kind, "id": name} | loss.model_dump(include=set(_COLUMNS)) | stranded
