"""Which days the board shows."""

from datetime import date

from adapter.core.market.alarms import ClearAlarm
from adapter.service.views.border_board import overview
from tests.support.accounts import win
from tests.support.market import MONDAY, A, X, cai_for, line, nomination, when

FRIDAY, SATURDAY = date(2027, 1, 8), date(2027, 1, 9)


def test_a_later_day_that_waits_for_the_neighbour_stays_on_the_board_without_its_alarm(desk):
    office = desk("hu-hr-daily", start=when(FRIDAY, "08:00"))
    win(office, "hu-hr-daily", FRIDAY, MONDAY, 10, 5)
    cai = cai_for("HU-HR-D-20270111", A)
    office.send(nomination(A, line("1", A, X, cai, 10, MONDAY), day=MONDAY))
    office.at(SATURDAY, "08:00")
    office.act(ClearAlarm(alarm="neighbour/HU-HR-D-20270111", reason="Known."))
    board = office.read(overview, office.principal(office.eic), office.now, None)
    late = [document for notice in board.notices for document in notice.late]
    assert [(document.session.day, document.overdue) for document in late] == [(MONDAY, True)]
