"""Schemathesis over the whole OpenAPI document, seeded: no 5xx, and no answer that breaks its schema.

The examples are run, and held to their schemas, in test_examples.py.
"""

import os
import subprocess
import sys
from pathlib import Path

from app.api import examples
from app.store.records import JOB_RESOURCES
from tests.processes import Deployment

CHECKS = "not_a_server_error,content_type_conformance,response_schema_conformance"


def test_no_server_error_and_no_schema_breach(tmp_path):
    with Deployment(tmp_path, job_timeout_seconds=20, max_wait_seconds=0.01) as deployment:
        server = deployment.serve(ready=True)
        # So that the routes' example ids lead to real results.
        for resource in JOB_RESOURCES:
            deployment.ended(deployment.post(f"/v1/{resource}", json=next(iter(examples.jobs(resource).values()))))
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{deployment.url}/openapi.json"]
        command += ["--checks", CHECKS, "--phases", "fuzzing", "--mode", "all", "--request-timeout", "60"]
        command += ["--seed", os.environ.get("FUZZ_SEED", "1"), "--max-examples", os.environ.get("FUZZ_EXAMPLES", "10")]
        command += ["--generation-database", "none", "--suppress-health-check", "all", "--no-shrink"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"NO_PROXY": "*"})
        failures = [entry["exception"] for entry in server.logged("failed unexpectedly")]
    assert failures == []
    assert done.returncode == 0, done.stdout[-8000:]
