import subprocess
import sys
from pathlib import Path

import pytest

from tests.seeds import SEED
from tests.stack import Service


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_schema(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    # The cap on CPU time keeps the generated jobs short.
    with Service(tmp_path, workers=1, max_cpu_seconds=0.2) as service:
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.address}/openapi.json"]
        flags = ["--checks", checks, "--max-examples", "20", "--seed", str(SEED), "--suppress-health-check", "all"]
        flags += ["--phases", "examples,fuzzing,stateful", "--request-timeout", "90"]
        done = subprocess.run([*command, *flags], cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout[-6000:]
        assert service.client.metric("bigjump_jobs_submitted_total") >= 5
        assert service.client.metric('bigjump_jobs_ended_total{status="failed"}') == 0
