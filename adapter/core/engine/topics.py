"""What a journal entry is about, as the tags under which the archive files it."""

from contextlib import suppress
from datetime import date
from itertools import islice

from adapter.core.engine.setup import Setup
from adapter.core.values.calendar import Interval, add_months
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document

# A longer delivery period is filed by month, so that a yearly right needs 12 tags and not 365.
MAX_DAY_TAGS = 14
MAX_MONTH_TAGS = 24


def tag(topic: str, value: object) -> str:
    return f"{topic}:{value}"


def tags_of_day(day: date) -> tuple[str, str]:
    """An entry concerns a delivery day if it has either of these."""
    return tag("day", day), tag("month", f"{day:%Y-%m}")


class Topics:
    def __init__(self) -> None:
        self.tags: set[str] = set()

    def add(
        self, border: str = "", during: Interval | None = None, auction: str = "", cai: str = ""
    ) -> None:
        for topic, value in ("border", border), ("auction", auction), ("cai", cai):
            if value:
                self.tags.add(tag(topic, value))
        if during is None:
            return
        days = list(islice(during.days(), MAX_DAY_TAGS + 1))
        if len(days) <= MAX_DAY_TAGS:
            self.tags.update(tags_of_day(day)[0] for day in days)
        else:
            months = (add_months(days[0], n) for n in range(MAX_MONTH_TAGS))
            self.tags.update(tags_of_day(month)[1] for month in months if month <= during.last_day)

    def add_document(self, document: Document, setup: Setup) -> None:
        self.add(during=document.interval)
        for auction, cai in {(one.auction, one.cai) for one in document.series}:
            self.add(auction=auction, cai=cai)
        for cai in {one.previous_cai for one in document.series}:
            self.add(cai=cai)
        for areas in {(one.out_area, one.in_area) for one in document.series}:
            with suppress(Refusal):
                self.add(setup.crossing("", *areas)[0].name)
        for border in setup.borders:
            if border.neighbour in (document.sender, document.receiver) and not document.series:
                self.add(border.name)
