import os
import re

import pytest

from tests.support.accounts import ISSUER
from tests.support.daemons import assert_refused, post, tieline
from tests.support.long_term import jan
from tests.support.market import MONDAY, A, B, bids, capacity, when


@pytest.mark.slow
def test_an_invoice_is_paid_and_disputed_from_the_command_line(daemon, tmp_path):
    node = daemon("hu-hr-daily")
    a, b = node.register(A, "Alpha"), node.register(B, "Beta")

    def run(*arguments, client=node.operator):
        done = tieline(
            *arguments, "--url", node.url, env=os.environ | {"TIELINE_TOKEN": client.token}
        )
        return done.stdout + done.stderr

    run(
        "action",
        "set-issuer",
        "--address",
        ISSUER.address,
        "--vat-number",
        ISSUER.vat_number,
        "--vat-percent",
        "27",
        "--iban",
        ISSUER.iban,
    )
    post(node.operator, capacity(10))
    node.at(when(MONDAY, "09:00"))
    own, rivals = post(a, bids(A, (10, 5))).entry, post(b, bids(B, (10, 1))).entry
    node.at(when(jan(21)))
    (tmp_path / "bank.csv").write_text(
        "reference,date,amount,invoice\nB1,2027-01-21,1000,INV-2027-000001\n"
    )
    assert run("accounts", "import", tmp_path / "bank.csv") == "1 recorded, 0 already known.\n"
    # 10 MW x 24 h x 5 EUR, and 27 % VAT.
    assert re.search(
        r"award.*1200\.00.*vat.*1524\.00.*payment.*524\.00",
        run("accounts", "statement", A, client=a),
        re.DOTALL,
    )
    assert "HU-HR,1200.00,0.00,0.00,0.00,1200.00" in run("accounts", "income", "2027-01", "--csv")
    assert [account["party"] for account in b.call("GET", "/api/v1/accounts")["accounts"]] == [B]
    assert_refused(b.request("GET", f"/api/v1/accounts/{A}"), 404, f"no account of {A} for you")
    assert_refused(b.request("GET", "/api/v1/income?month=2027-01"), 403, "yours is trader")

    grievance = (
        "complaint",
        "file",
        "--border",
        "HU-HR",
        "--day",
        "2027-01-20",
        "--contact",
        "desk@example.org",
        "--subject",
        "Price",
        "--description",
        "Too high.",
    )
    assert f"no entry {rivals} for you" in run(*grievance, "--entry", rivals, client=a)
    assert "Filed as C-2027-000001" in run(
        *grievance, "--entry", own, "--attach", tmp_path / "bank.csv", client=a
    )
    assert [
        len(client.call("GET", "/api/v1/complaints")["complaints"])
        for client in (a, b, node.operator)
    ] == [1, 0, 1]
