"""Known values, written in any layout, zone and labels, come back as they are or not at all."""

import random
import re
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.support.desk import CODEC
from tests.support.examples import AUTUMN, CONTEXT, SPRING, as_csv, as_ods, as_xls, as_xlsx, zipped
from tests.support.market import HR, HU, A, X

CET, EET = ZoneInfo("Europe/Budapest"), ZoneInfo("Europe/Bucharest")
DAYS = date(2027, 1, 13), date(2027, 7, 14), SPRING, AUTUMN
ZONES = {"": CET, "CET": CET, "Europe/Vienna": CET, "EET": EET, "Europe/Sofia": EET, "CET+1": EET, "UTC": UTC}  # fmt: skip
SAVES = [as_csv, lambda rows: as_csv(rows, ";"), as_xlsx, as_xls, as_ods, lambda rows: zipped(table=as_csv(rows, "\t"))]  # fmt: skip
HARMLESS = [["Made by the night desk"], ["Contact", "+36 1 555 0100"], ["Colour", "blue"], ["Exported 2027-01-02 08:15 UTC"]]  # fmt: skip
MISLEADING = [
    ["All values in kW"], ["Quantities are MWh"], ["Values in thousands"], ["Scale", 10], ["x 1000"],
    ["Energy per step"], ["Negative means import"], ["Sign", -1], ["Richtung", "HR->HU"], ["Import"],
    ["Times are hour ending"], ["New York time"], ["Time zone", "EST"], ["Valid for 24.12.2027"],
    ["Friday"], ["Increase on top of yesterday's"], ["Correction", 5], ["Shift", "+1h"],
]  # fmt: skip
FOR_BIDS = [["Prices in RON"], ["Prices in cent"], ["Price per month"], ["All or nothing", "yes"], ["Teilbar", "nein"], ["Fill or kill"]]  # fmt: skip

ANOTHER_ZONE = re.compile(
    "says that times are in|wrap round midnight|no step of .* begins then|is for the same time|that time comes twice"
)


def steps_of(day, minutes, zone=CET):
    start, end = (datetime.combine(d, datetime.min.time(), zone).astimezone(UTC) for d in (day, day + timedelta(1)))  # fmt: skip
    step = timedelta(minutes=minutes)
    return [(start + step * n, start + step * (n + 1)) for n in range((end - start) // step)]


def name_steps(dice, steps, zone, minutes):
    """In one of the ways in which people do."""
    local = [(start.astimezone(zone), end.astimezone(zone)) for start, end in steps]
    twice = [
        start.replace(fold=0).utcoffset() != start.replace(fold=1).utcoffset() for start, _ in local
    ]
    second = [again and start.fold for again, (start, _) in zip(twice, local, strict=True)]
    ways = [
        [f"{start:%H:%M}-{end:%H:%M}" for start, end in local],
        [f"{start:%Y-%m-%d %H:%M} - {end:%H:%M}" for start, end in local],
    ]
    if zone is CET:
        mark, prefix = dice.choice(["*", " B", " bis"]), dice.choice(["", "Pos.", "H", "Position "])
        counted = [start.replace(tzinfo=None) + timedelta(minutes=minutes) for start, _ in local]
        by_clock = [(start.hour * 60 + start.minute) // minutes + 1 for start, _ in local]
        ways += [
            [f"{start:%H:%M}-{end:%H:%M}{mark * late}" for (start, _), end, late in zip(local, counted, second, strict=True)],
            [start.isoformat(timespec="minutes") for start, _ in local],
            [f"{prefix}{n}" for n in range(1, len(steps) + 1)],
            [f"{n}{'AB'[late] * again}" for n, again, late in zip(by_clock, twice, second, strict=True)],
            [f"{n}{dice.choice('*X') * late}" for n, late in zip(by_clock, second, strict=True)],
        ]  # fmt: skip
        if minutes == 60:
            ways.append([f"B{n:02}{'DST' * late}".ljust(10, "-") for n, late in zip(by_clock, second, strict=True)])  # fmt: skip
    return dice.choice(ways)


def table(dice, day, times, zone_name, priced, values):
    auction, ess = f"HU-HR-D-{day:%Y%m%d}", dice.random() < 0.3
    names = ("OutArea", "InArea", "OutParty", "InParty", "CapacityContractType", "CapacityAgreementIdentification", "SendersTimeSeriesIdentification") if ess else ("Out area", "In area", "Out party", "In party", "Contract", "CAI", "Series")  # fmt: skip
    names = ("Bid", "Auction") if priced else names
    said = [(f"s{n}", auction) if priced else (HU.area, HR.area, A, X, "daily", f"CAI-{n}", f"s{n}") for n in range(len(values))]  # fmt: skip
    in_heading = zone_name and dice.random() < 0.5
    time = f"Time ({zone_name})" if in_heading else "Time"
    top = [
        ["Day", day.isoformat()],
        *[["Time zone", zone_name]] * bool(zone_name and not in_heading),
    ]
    heads, price = ["MW", "EUR/MWh"][: 1 + priced], [7.25] * priced
    layout = dice.choice(["down", "across", "list"])
    if layout == "list":
        rows = [[*header, when, mw, *price] for header, own in zip(said, values, strict=True) for when, mw in zip(times, own, strict=True)]  # fmt: skip
        return top, [[*names, time, *heads], *rows]
    rows = [[name, *(cell for header in said for cell in (header[n], "")[: 1 + priced])] for n, name in enumerate(names)]  # fmt: skip
    rows.append([time, *heads * len(values)])
    rows += [[when, *(cell for own in values for cell in (own[n], *price))] for n, when in enumerate(times)]  # fmt: skip
    return top, rows if layout == "down" else [list(row) for row in zip(*rows, strict=True)]


def outcome(dice, rows):
    return CODEC.read(dice.choice(SAVES)(rows), replace(CONTEXT, home=HU.area))


def known_table(dice, shifted=False):
    day, minutes, priced = dice.choice(DAYS), dice.choice([60, 60, 15]), dice.random() < 0.5
    zone_name, zone = dice.choice(list(ZONES.items()))
    steps = steps_of(day, minutes)
    if shifted:
        # That zone's own day and says so; or the market's day by its clock, and says nothing.
        zone_name, zone = dice.choice(list(ZONES.items())[3:])
        steps, zone_name = dice.choice([(steps_of(day, minutes, zone), zone_name), (steps, "")])
    values = [[dice.randrange(500) for _ in steps] for _ in range(dice.randint(1, 3))]
    top, rows = table(dice, day, name_steps(dice, steps, zone, minutes), zone_name, priced, values)
    return top, rows, priced, [(steps[0][0], minutes, [1000 * mw for mw in own]) for own in values]


def with_line(dice, line, top, rows):
    return dice.choice([[line, *top, *rows], [*top, line, *rows], [*top, *rows, [], line]])


@pytest.mark.parametrize("seed", range(4))
def test_a_sound_table_gives_its_values(seed):
    dice = random.Random(seed)
    for _ in range(60):
        top, rows, _, expected = known_table(dice)
        line = dice.choice([*HARMLESS, None])
        rows = [line, *top, *rows] if line else top + rows
        reading = outcome(dice, rows)
        assert reading.refusal is None, (reading.refusal, rows[:14])
        periods = [series.periods[0] for series in reading.document.series]
        assert [
            (period.start, period.step_minutes, list(period.kw)) for period in periods
        ] == expected
        warned = " ".join(warning.text for warning in reading.warnings)
        assert all(str(cell)[:20] in warned for cell in line or ())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_misleading_line_or_another_zones_day_is_refused(seed):
    dice = random.Random(seed)
    for _ in range(60):
        top, rows, priced, _ = known_table(dice)
        line = dice.choice(MISLEADING + FOR_BIDS * priced)
        misled = with_line(dice, line, top, rows)
        cause = rf"(Cell [AB]|Row ){misled.index(line) + 1}\b"
        if misled[-1] is line and len(rows[0]) > 23:
            # Below a table with a row for each series, the line may be read as one without values.
            cause += r"|^Series \d+, .*: it is empty"
        refusal = str(outcome(dice, misled).refusal)
        assert re.search(cause, refusal), (line, refusal)
        top, rows, _, _ = known_table(dice, shifted=True)
        refusal = str(outcome(dice, top + rows).refusal)
        assert ANOTHER_ZONE.search(refusal), (refusal, rows[:14])
