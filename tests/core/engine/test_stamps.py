from datetime import timedelta

import pytest

from adapter.core.engine.stamps import stamp_against
from tests.support.market import MONDAY, when

DEADLINE = when(MONDAY, "10:00")


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (0.25, "10:00:00.25 CET, 0.25 s late"),
        (0.000001, "10:00:00.000001 CET, 0.000001 s late"),
        (10, "10:00:10 CET, 10 s late"),
        (-0.5, "09:59:59.5 CET, 0.5 s early"),
        (0, "10:00 CET sharp, the first instant that is too late"),
        (60, "10:01 CET"),
    ],
)
def test_a_stamp_never_reads_the_same_as_its_deadline(seconds, text):
    assert stamp_against(DEADLINE + timedelta(seconds=seconds), DEADLINE) == f"2027-01-11 {text}"
