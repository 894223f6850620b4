import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.networks import ROOT, relay
from tests.support.service import Server

pytestmark = pytest.mark.system
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_generated_requests_get_no_500_and_no_answer_outside_the_schema(tmp_path):
    token = "a-token-for-schemathesis"
    with Server("--data-dir", tmp_path / "data", "--max-solve-s", 2, token=token) as server:
        server.network("demo", relay()).allocation()
        # A read that waits, or the stream that never ends, would only stall the run.
        (tmp_path / "schemathesis.toml").write_text('[parameters]\n"query.wait_s" = 0\n')
        options = {
            "--url": server.url,
            "--header": f"Authorization: Bearer {token}",
            "--checks": CHECKS,
            "--seed": "1",
            "--max-examples": "40",
            "--phases": "examples,coverage,fuzzing",
            "--exclude-operation-id": "follow_events",
        }
        words = [word for pair in options.items() for word in pair]
        command = [Path(sys.executable).with_name("schemathesis"), "run", ROOT / "openapi.yaml", *words]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout[-8000:]
        assert "Traceback" not in server.output
