import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.sensor_node.web.town import TOKEN, fill_history

SETTINGS = """
[[operations]]
include-path = "/api/v1/stream"
parameters = { duration_s = 0 }
phases.coverage.enabled = false
"""


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_reply_off_its_schema(town, serve, tmp_path):
    fill_history(town, tmp_path / "history.sqlite")
    server = serve(town.freeze().view, history_path=tmp_path / "history.sqlite", truth=dict)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    # The first run makes up node ids, and the second gets past them to a node with data.
    for known, only in (("", []), ('parameters = { id = "north" }', ["--include-path-regex", "id"])):
        (tmp_path / "schemathesis.toml").write_text(known + SETTINGS)
        result = subprocess.run(
            [
                *(Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json", *only),
                *("--checks", checks, "--phases", "coverage,fuzzing", "--max-examples", "25", "--seed", "1"),
                *("--header", f"Authorization: Bearer {TOKEN}", "--suppress-health-check", "all"),
                *("--request-timeout", "60", "--no-color"),
            ],
            cwd=tmp_path,
            env=os.environ | {"NO_PROXY": "127.0.0.1"},
            capture_output=True,
            text=True,
        )
        print(result.stdout)
        assert result.returncode == 0 and "passed" in result.stdout, result.stderr
