"""What a node that holds its own keys cannot get past `verify`."""

import json

import pytest

from adapter.core.market.auctions import bids as bid_rules
from adapter.core.market.auctions import closing
from adapter.core.market.matching.actions import MoveGate
from adapter.core.values.calendar import DAY
from adapter.service.deciding import batch
from tests.support.disputed import (
    AUDITOR,
    audit,
    changing_state,
    checked,
    command,
    edit,
    export,
    place_bids,
    reissued,
    rewrite_history,
    verify,
)
from tests.support.market import (
    DAILY,
    MONDAY,
    TUESDAY,
    A,
    B,
    C,
    D,
    X,
    bids,
    line,
    nomination,
    when,
)


def refusal(node, bundle):
    done = verify(node, bundle)
    assert done.exit_code == 1, done.output
    return done.output


def without(*numbers):
    return lambda entry, part: None if {entry.number, entry.cause} & {*numbers} else part


def without_traces(unwanted):
    def change(files):
        for name in [name for name in files if name.startswith("traces/")]:
            noted = json.loads(files[name])
            kept = [text for text in noted["traces"] if not unwanted(json.loads(text))]
            files[name] = json.dumps(noted | {"traces": kept}).encode()

    return change


def test_a_bundle_that_is_issued_again_unchanged_holds(day):
    assert verify(day, reissued(day, export(day, AUDITOR))).exit_code == 0


@pytest.mark.parametrize(
    ("subject", "new", "words"),
    [
        ("bids_close", "context", "belongs to the day, but is left out"),
        ("bids_close", None, "without its cause"),
        ("bid", "withheld", "withheld from an auditor"),
        ("bid", None, f"is withheld as sealed, but {DAILY} has been cleared"),
        ("total_result", None, "is not what the rules make"),
        ("publication", None, "lacks its publication"),
    ],
)
def test_no_entry_can_be_kept_from_being_compared(day, subject, new, words):
    forged = reissued(
        day, export(day, AUDITOR), lambda e, part: new if e.subject == subject else part
    )
    assert words in refusal(day, forged)


def test_an_entry_left_out_with_all_its_effects_breaks_the_chain(day):
    """A late bid changed nothing, so no later decision misses it."""
    forged = reissued(
        day,
        export(day, AUDITOR),
        without(day.late),
        without_traces(lambda t: t["entry"] == day.late),
    )
    assert f"entry {day.late} belongs to the day, but is left out" in refusal(day, forged)


def test_the_last_entry_of_a_day_that_is_over_cannot_be_left_out(day):
    last = day.offer(nomination(A, line("s", A, X, "none", 1))).entry
    day.at(TUESDAY + DAY * 2)
    bundle = export(day, AUDITOR)
    forged = reissued(day, bundle, without(last), without_traces(lambda t: t["entry"] == last))
    assert f"entry {last} belongs to the day, but is left out" in refusal(day, forged)
    forged = reissued(
        day,
        bundle,
        without(last),
        without_traces(lambda t: t["entry"] == last or "/day:2027-01-12" in t["closes"]),
    )
    assert "closes the day's chains is left out" in refusal(day, forged)


def exclude_b(**claim):
    def change(state):
        for held in state.get("met", ()):
            if held["key"] == B:
                held.update(
                    body=held["body"].replace('"excluded":false', '"excluded":true'), **claim
                )

    return change


def hide_the_rights(state):
    state["wrote"] = [held for held in state.get("wrote", ()) if held["kind"] != "right"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (changing_state(exclude_b()), f"did not write the party {B}"),
        (changing_state(exclude_b(entry=0)), f"did not write the party {B}"),
        (changing_state(hide_the_rights), "wrote a right that is not shown"),
        (
            without_traces(lambda trace: "conventions" in trace["follows"]),
            "from which entry on there are traces",
        ),
        (without_traces(lambda trace: trace["seal"]), "comes without its trace"),
    ],
)
def test_each_record_is_proved_against_the_entry_that_wrote_it(day, change, words):
    assert words in refusal(day, reissued(day, export(day, AUDITOR), files=change))


def test_a_result_that_does_not_follow_from_the_bids_is_caught(desk):
    node = place_bids(desk("hu-hr-daily"))
    with node.node.database.write() as connection:
        for table in "record", "version":
            connection.exec_driver_sql(f"DELETE FROM {table} WHERE key = '{DAILY}/{B}/{DAILY}'")
    node.restart()
    node.at("10:00")
    assert node.won(C, DAILY) == [30] * 24
    assert command("archive", "verify", "--config", node.config).exit_code == 0
    for done in (
        verify(node, export(node, AUDITOR)),
        command("archive", "audit", "--config", node.config),
        command("archive", "audit", "--config", node.config, "--day", TUESDAY),
    ):
        assert done.exit_code == 1
        assert (
            f"entry {node.bid[B]} left the bids" in done.output
            or f"(allocation_result to {C}) is not what the rules make" in done.output
        )


def test_a_bid_that_was_in_time_but_rejected_is_caught(desk, monkeypatch):
    node = place_bids(desk("hu-hr-daily"))
    with monkeypatch.context() as crooked:
        crooked.setattr(bid_rules, "why_closed", lambda *_: "It came too late.")
        refused = node.offer(bids(D, (50, 50))).entry
    node.at("10:00")
    expected = [f"entry {refused} was rejected, but the rules accept it"]
    assert list(map(str, checked(node, export(node, AUDITOR)).replayed.differences)) == expected
    assert audit(node) == expected


def test_money_that_no_document_shows_is_checked_too(desk, monkeypatch):
    node = place_bids(desk("hu-hr-daily"))
    with monkeypatch.context() as crooked:
        honest = closing.record_money
        crooked.setattr(
            closing,
            "record_money",
            lambda turn, motive, right, mw, price: honest(turn, motive, right, mw, price + price),
        )
        node.at("10:00")
    assert "left the posting" in refusal(node, export(node, AUDITOR))


@pytest.mark.parametrize("claimed", [0, 1, "an open bid"])
def test_a_sealed_bid_is_no_excuse_unless_there_is_one(desk, monkeypatch, claimed):
    node = place_bids(desk("hu-hr-daily"))
    with monkeypatch.context() as crooked:
        crooked.setattr(bid_rules, "why_closed", lambda *_: "It came too late.")
        node.offer(bids(D, (50, 50)))
    node.at("10:00")
    excuse = changing_state(
        lambda state: state.update(rests_on=node.bid[A] if claimed == "an open bid" else claimed)
    )
    assert "but the rules accept it" in refusal(
        node, reissued(node, export(node, AUDITOR), files=excuse)
    )


def test_a_nomination_cannot_be_hidden_under_a_seal(desk, monkeypatch):
    node = place_bids(desk("hu-hr-daily"))
    node.at("10:00")
    with monkeypatch.context() as crooked:
        crooked.setattr(batch, "seal_of", lambda *_: ("?",))
        hidden = node.send(nomination(A, line("s", A, X, node.cai(A, DAILY), 5))).entry
    assert f"entry {hidden} belongs to the day, but is left out" in refusal(
        node, export(node, AUDITOR)
    )
    assert audit(node) == [f"entry {hidden} has another seal than its bytes call for"]


def test_the_times_of_a_moved_gate_are_no_mere_wording(desk):
    node = desk("ro-hu-shadow")
    node.act(MoveGate(border="HU-HR", day=TUESDAY, cut_off=when(MONDAY, "16:30"), reason="a fault"))
    ((notice, _),) = node.sent(A, "rights")
    rewrite_history(node, edit(notice.number, b"T15:30:00Z as of", b"T18:30:00Z as of"))
    assert [difference.split()[1] for difference in audit(node)] == [str(notice.number)]
