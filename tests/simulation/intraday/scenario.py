"""What one intraday run plays: its rulebooks, modes, days and faults, and the timetable by the rules."""

import random
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise, product
from typing import NamedTuple
from zoneinfo import ZoneInfo

from adapter.service.config.rulebooks import shipped_rulebooks
from tests.simulation.model import QUARTER
from tests.support.market import HR, HU

CONTINUOUS, ROUNDS = "intraday-continuous", "intraday-auctions"
MINUTE, DAY = timedelta(minutes=1), timedelta(days=1)
ORDINARY_DAY, SHORT_DAY, LONG_DAY = date(2027, 6, 30), date(2027, 3, 28), date(2027, 10, 31)
# The rulebooks of the other timeframes.
DAY_AHEAD = (
    (),
    ("harmonised-daily",),
    ("hu-hr-daily",),
    ("harmonised-long-term", "harmonised-daily"),
    ("at-hu-long-term", "hu-hr-daily"),
)
# Each mix is a rulebook, HU's matching mode, the minutes of a step, a bad link and a restore.
MIXES = list(
    product((CONTINUOUS, ROUNDS), ("both", "here", "neighbour"), (60, 15), *[(False, True)] * 2)
)
# The minutes from the gate, the cut-off and the last moment to the start of a window.
_MINUTES_AHEAD = {CONTINUOUS: (45, 30, 15), ROUNDS: (75, 60, 30)}
# For each round: days before delivery, the opening of its half hour of bids, and the hours it sells.
_ROUNDS = (1, "19:30", 0, 8), (0, "05:50", 8, 12), (0, "09:50", 12, 16), (0, "13:50", 16, 24)
_MARKET_TIME = ZoneInfo("Europe/Brussels")


def on_the_clock(day, clock="00:00"):
    return datetime.combine(day, time.fromisoformat(clock), _MARKET_TIME).astimezone(UTC)


def quarters_between(start, end):
    return [start + QUARTER * n for n in range((end - start) // QUARTER)]


def quarters_of(day):
    return quarters_between(on_the_clock(day), on_the_clock(day + DAY))


class Window(NamedTuple):
    day: date
    number: int
    start: datetime
    end: datetime
    # For continuous allocation, when requests close.
    closes: datetime
    gate: datetime
    cut_off: datetime
    last_moment: datetime

    @property
    def quarters(self):
        return quarters_between(self.start, self.end)


class Round(NamedTuple):
    number: int
    opens: datetime
    closes: datetime
    start: datetime
    end: datetime


@dataclass(frozen=True)
class Scenario:
    seed: int = 0
    rulebook: str = CONTINUOUS
    # HU's setting.
    matching: str = "both"
    step_minutes: int = 60
    window_minutes: int = 60
    partial: bool = False
    # The name of the zone whose node allocates the intraday capacity.
    office: str = "HU"
    day_ahead: tuple[str, ...] = ()
    first_day: date = ORDINARY_DAY
    days: int = 1
    # Whether the link fails and dies for hours, the clocks differ, and timers fail to ring.
    bad_link: bool = False
    restore: bool = False
    crashes: float = 0.02
    # For how many of a day's windows the traders act.
    busy_windows: int = 10

    @classmethod
    def of_seed(cls, seed, **fixed):
        """Return a seed's scenario. Any 48 seeds in a row play each of the `MIXES` once."""
        dice = random.Random(f"scenario {seed}")
        # 7 has no factor in common with 48, and makes seeds in a row differ in most respects.
        rulebook, matching, step, bad_link, restore = MIXES[seed * 7 % len(MIXES)]
        drawn = {
            "rulebook": rulebook,
            "matching": matching,
            "step_minutes": step,
            "window_minutes": dice.choice([step] * 4 + [60, 240]),
            "partial": dice.random() < 0.3,
            "office": dice.choice(["HU", "HR"]),
            "day_ahead": dice.choice(((), *DAY_AHEAD)),
            "first_day": dice.choice([ORDINARY_DAY, SHORT_DAY, LONG_DAY]),
            "bad_link": bad_link,
            "restore": restore,
            "busy_windows": dice.choice([10] * 6 + [24, 100]),
        }
        return cls(seed=seed, **drawn | fixed)

    @property
    def is_calm(self):
        """Whether each node hears the other at once, so that the rules fix every value."""
        return not (self.bad_link or self.restore)

    @property
    def office_zone(self):
        return HU if self.office == "HU" else HR

    @property
    def played_days(self):
        return [self.first_day + DAY * n for n in range(self.days)]

    def windows(self, day):
        """Return the day's windows, which begin where the clocks show a multiple of their length."""
        starts = [
            start
            for start in quarters_of(day)
            if ((wall := start.astimezone(_MARKET_TIME)).hour * 60 + wall.minute)
            % self.window_minutes
            == 0
        ]
        ahead = 60, *_MINUTES_AHEAD[self.rulebook]
        return [
            Window(day, number, start, end, *(start - MINUTE * minutes for minutes in ahead))
            for number, (start, end) in enumerate(pairwise([*starts, on_the_clock(day + DAY)]), 1)
        ]

    def all_windows(self):
        return [window for day in self.played_days for window in self.windows(day)]

    def rounds(self, day):
        def hour(number):
            return on_the_clock(day + DAY * (number // 24), f"{number % 24:02}:00")

        return [
            Round(number, opens, opens + MINUTE * 30, hour(first), hour(last))
            for number, (before, clock, first, last) in enumerate(_ROUNDS, 1)
            for opens in [on_the_clock(day - DAY * before, clock)]
        ]

    def requests_open(self, day):
        return on_the_clock(day - DAY, "18:00")

    def write_rulebook(self, folder):
        """Write the shipped rulebook with this scenario's settings, and return its path."""
        text = shipped_rulebooks()[self.rulebook].read_text()
        for pattern, value in (
            (r"(?m)^(window_minutes = )60", self.window_minutes),
            (r"(\[auction\]\nstep_minutes = )60", self.step_minutes),
            (r"(?m)^(partial = )false", str(self.partial).lower()),
        ):
            text = re.sub(pattern, rf"\g<1>{value}", text)
        folder.mkdir(parents=True, exist_ok=True)
        (path := folder / "intraday.toml").write_text(text)
        return str(path)
