"""The timeframes in which a border's capacity is sold, nominated and matched."""

from enum import StrEnum

from adapter.core.values.codes import Contract, Process


class Timeframe(StrEnum):
    """How long before delivery capacity is sold. A border has at most one rulebook for each."""

    LONG_TERM = "long_term"
    DAILY = "daily"
    INTRADAY = "intraday"

    @classmethod
    def of(cls, contract: str) -> "Timeframe":
        """Return the timeframe of rights with this contract type."""
        return _BY_CONTRACT.get(contract, cls.LONG_TERM)

    @property
    def label(self) -> str:
        """The name as it is written in a sentence."""
        return self.replace("_", "-")

    @property
    def letter(self) -> str:
        """The letter that stands for the timeframe in a session's id."""
        return self[0].upper()

    @property
    def process(self) -> Process:
        """The process type of a schedule that has series of this timeframe alone."""
        return _PROCESSES[self]


# The timeframes that are matched once, before the delivery day.
DAY_AHEAD = Timeframe.LONG_TERM, Timeframe.DAILY

_BY_CONTRACT: dict[str, Timeframe] = {
    Contract.DAILY: Timeframe.DAILY,
    Contract.INTRADAY: Timeframe.INTRADAY,
}
_PROCESSES = {
    Timeframe.LONG_TERM: Process.LONG_TERM,
    Timeframe.DAILY: Process.DAY_AHEAD,
    Timeframe.INTRADAY: Process.INTRADAY_ACCUMULATED,
}
