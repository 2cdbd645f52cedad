"""The delivery policy alone, against a recipient that is down, or that fails on some messages."""

from types import SimpleNamespace

from hypothesis import example, given
from hypothesis import strategies as st
from msgspec.structs import replace

from adapter.service.delivery.progress import Fault, Position, SetAside, Undelivered
from tests.support.market import MORNING


def deliver(subjects, poison, down_for):
    """Returns what arrived, in order, and the last position."""
    entries = [
        SimpleNamespace(number=n, subject=subject, document_id=f"D{n}", revision=1)
        for n, subject in enumerate(subjects, 1)
    ]
    position, arrived = Position(), []
    for attempt in range(200):
        aside = position.next_aside(retry_is_due=attempt % 5 == 0)
        number = aside.entry if aside else position.delivered + 1
        if number > len(entries):
            continue
        fault = Fault.UNCLEAR if attempt < down_for else poison.get(number)
        failure = Undelivered("no", fault) if fault else None
        arrived += [] if fault else [number]
        position = (
            position.after_retry(aside, failure)
            if aside
            else position.after_attempt(
                entries[number - 1], failure, number < len(entries), MORNING
            )
        )
    return arrived, position


@given(
    st.lists(st.sampled_from(["schedule", "rights", "total_result"]), min_size=1, max_size=8),
    st.dictionaries(st.integers(1, 8), st.sampled_from([Fault.MESSAGE, Fault.UNCLEAR]), max_size=3),
    st.integers(0, 30),
)
@example(["schedule"] * 6, {1: Fault.UNCLEAR, 6: Fault.UNCLEAR}, 10)
def test_each_message_arrives_once_or_is_named_and_rights_never_go_backwards(
    subjects, poison, down_for
):
    arrived, position = deliver(subjects, poison, down_for)
    named = {trouble.entry for trouble in position.undeliverable}
    failing = {trouble.entry for trouble in position.aside} | {position.delivered + 1}
    assert len(arrived) == len(set(arrived))
    for number, subject in enumerate(subjects, 1):
        if number in poison:
            assert number in named or (number in failing and position.attempts)
        else:
            assert number in arrived or (subject == "rights" and number in named)
    rights = [number for number in arrived if subjects[number - 1] == "rights"]
    assert rights == sorted(rights)


def test_rights_that_failed_for_a_while_are_not_sent_after_later_ones():
    rights = [
        SetAside(entry=n, subject="rights", document=f"D{n}", revision=1, error="no", attempts=1)
        for n in (1, 2)
    ]
    first, second = replace(rights[0], at_fault=True), replace(rights[1], tried=False)
    position = Position(3, aside=(first, second)).after_retry(second, None)
    assert [(message.entry, message.given_up) for message in position.aside] == [(1, True)]
