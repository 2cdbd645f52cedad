"""A trader's intraday day with tables and the real command, and what the public sees of it."""

import json
import os
import subprocess
import sys

import pytest

from adapter.cli.client import Client
from tests.support.daemons import post, tieline
from tests.support.intraday_queries import CONTINUOUS, FREE, by_hour, intraday_capacity
from tests.support.market import HR, HU, MONDAY, TUESDAY, A, when

ENTSOE_PY = """
import json, pandas
from entsoe import EntsoePandasClient

start, end = (pandas.Timestamp(day, tz="Europe/Budapest") for day in ("2027-01-12", "2027-01-13"))
print(json.dumps([*EntsoePandasClient("unused").query_intraday_offered_capacity("HU", "HR", start=start, end=end)]))
"""


@pytest.mark.slow
def test_a_trader_requests_nominates_and_asks_why(daemon, tmp_path):
    node = daemon(CONTINUOUS, start=when(MONDAY, "17:00"))
    trader = os.environ | {"TIELINE_TOKEN": node.register(A, "A").token, "TIELINE_URL": node.url}
    post(node.operator, intraday_capacity(100))
    node.at(when(MONDAY, "18:00"))

    def run(*words):
        done = tieline(*words, env=trader)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def fill_in(*words):
        table = tmp_path / "table.csv"
        table.write_text(run("template", *words).replace("08:00-09:00,0", "08:00-09:00,30"))
        return table

    asking = fill_in("request", "--auction", FREE)
    assert "would be granted in full" in run("send", asking, "--dry-run")
    run("send", asking)
    run("send", fill_in("--day", TUESDAY))
    node.at(when(TUESDAY, "07:45"))
    assert "It got 30 of 30 MW" in run("explain", "--auction", FREE)
    assert "confirmed without it" in run("explain", "--border", "HU-HR", "--day", TUESDAY)
    run("evidence", "--border", "HU-HR", "--day", TUESDAY, "-o", tmp_path / "day.zip")
    (tmp_path / "node.pem").write_bytes(Client(node.url).fetch("/api/v1/certificate"))
    run("verify", tmp_path / "day.zip", "--certificate", tmp_path / "node.pem")

    environment = os.environ | {"ENTSOE_ENDPOINT_URL": f"{node.url}/api", "NO_PROXY": "127.0.0.1"}
    done = subprocess.run(
        [sys.executable, "-c", ENTSOE_PY], env=environment, capture_output=True, text=True
    )
    assert json.loads(done.stdout or "null") == by_hour({8: 70}, elsewhere=100), done.stderr
    query = (
        f"/api?documentType=A31&out_Domain={HU.area}&in_Domain={HR.area}&periodStart=202701121000"
        "&periodEnd=202701121200&contract_MarketAgreement.Type=A07"
        "&classificationSequence_AttributeInstanceComponent.position="
    )
    assert b"No matching data" in Client(node.url).fetch(query + "1")
    assert Client(node.url).request("GET", query + "first").status == 400
