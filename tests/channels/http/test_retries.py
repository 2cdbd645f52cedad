import json
import os

import pytest

from tests.support.daemons import post, tieline
from tests.support.disputed import command
from tests.support.market import DAILY, MONDAY, TUESDAY, capacity, when


@pytest.mark.slow
def test_an_action_under_one_key_takes_effect_once_even_after_a_crash(daemon):
    node = daemon("hu-hr-daily")
    post(node.operator, capacity(100))

    def postpone(key, clock="10:30"):
        fields = {"auction": DAILY, "closes": when(MONDAY, clock).isoformat(), "reason": "Late."}
        path, headers = "/api/v1/actions/postpone-auction", {"Idempotency-Key": key}
        reply = node.operator.request("POST", path, json.dumps(fields).encode(), headers)
        return reply.status, json.loads(reply.body)

    first = postpone("one")
    node.kill()
    node.restart()
    assert (first[0], postpone("one")) == (200, first)
    assert "another action" in postpone("one", "10:45")[1]["error"]
    for key, expected, cause in (
        ("two", 422, "after the present closure"),
        ("not one word", 400, "Idempotency-Key"),
    ):
        status, answer = postpone(key)
        assert (status, cause in answer["error"]) == (expected, True), answer

    operator = {"env": os.environ | {"TIELINE_TOKEN": node.operator.token}}
    hours = "--start", f"{TUESDAY}T10:00", "--end", f"{TUESDAY}T12:00"
    order = "action", "curtail", "--direction", "HU-HR", *hours, "--to-mw", 20, "--reason", "Ice."
    once, again = (
        tieline(*order, "--idempotency-key", "three", "--url", node.url, **operator)
        for _ in range(2)
    )
    assert (once.returncode, once.stdout, once.stderr) == (0, again.stdout, again.stderr)
    listed = tieline("rights", "curtailments", "--url", node.url, **operator).stdout
    assert listed.splitlines()[-1].split()[-2:] == ["20", "Ice."]
    node.kill()
    assert command("archive", "audit", "--config", node.config).exit_code == 0
    assert "add --idempotency-key" in tieline(*order, "--url", node.url, **operator).stderr
