"""The tags under which the archive files a journal entry, so that it can be searched for.

A tag names a border, auction, CAI, delivery day or month, as in `day:2027-01-12`.
"""

from contextlib import suppress
from datetime import date
from itertools import islice

from adapter.core.engine.setup import Setup
from adapter.core.values.calendar import Interval, add_months
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document

# A period of more days is tagged by month, so that a yearly right needs 12 tags and not 365.
MAX_DAY_TAGS = 14
# The months of a period beyond this number get no tag.
MAX_MONTH_TAGS = 24


def tag(topic: str, value: object) -> str:
    return f"{topic}:{value}"


def _month_tag(day: date) -> str:
    return tag("month", f"{day:%Y-%m}")


def tags_of_day(day: date) -> tuple[str, str]:
    """Return the tags of a delivery day and of its month. An entry about the day has either."""
    return tag("day", day), _month_tag(day)


class Topics:
    """The tags that have been collected for one entry."""

    def __init__(self) -> None:
        self.tags: set[str] = set()

    def add(
        self, border: str = "", during: Interval | None = None, auction: str = "", cai: str = ""
    ) -> None:
        """Add a tag for each argument that is given, and for each day or month of `during`."""
        for topic, value in ("border", border), ("auction", auction), ("cai", cai):
            if value:
                self.tags.add(tag(topic, value))
        if during is None:
            return
        days = list(islice(during.days(), MAX_DAY_TAGS + 1))
        if len(days) <= MAX_DAY_TAGS:
            self.tags.update(tag("day", day) for day in days)
        else:
            months = (add_months(days[0], n) for n in range(MAX_MONTH_TAGS))
            self.tags.update(_month_tag(month) for month in months if month <= during.last_day)

    def add_document(self, document: Document, setup: Setup) -> None:
        """Add tags for the document's period, and for its auctions, CAIs and borders."""
        self.add(during=document.interval)
        for auction, cai in {(series.auction, series.cai) for series in document.series}:
            self.add(auction=auction, cai=cai)
        # A transferred right also names the right that it came from.
        for cai in {series.previous_cai for series in document.series}:
            self.add(cai=cai)
        for out_area, in_area in {(series.out_area, series.in_area) for series in document.series}:
            # Areas that form no border of this node are refused, and get no tag.
            with suppress(Refusal):
                border, _ = setup.direction_between(
                    series_id="", out_area=out_area, in_area=in_area
                )
                self.add(border.name)
        # A document without series names no areas. If it is from or to a neighbour, it is filed
        # under the borders with that neighbour.
        for border in setup.borders:
            if border.neighbour in (document.sender, document.receiver) and not document.series:
                self.add(border.name)
