"""Finding rights."""

from adapter.core.engine.records import Draft
from adapter.core.engine.setup import Direction
from adapter.core.market.model.rights import Right, rights_along
from adapter.core.values.bands import NOTHING
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract
from adapter.core.values.timeframes import Timeframe
from tests.support.market import EXPORT, IMPORT, TUESDAY, A


def test_rights_along_a_direction_are_those_of_that_direction_and_that_horizon_alone():
    records, day = Draft(), Interval.of_day(TUESDAY)
    ways = Direction("HU-HR", *EXPORT), Direction("HR-HU", *IMPORT)
    alike = {"border": "HU-HR", "holder": A, "auction": "", "edition": "", "office": True}
    for way in ways:
        for contract in Contract:
            cai = f"{way.name} {contract.name.lower()}"
            records.put(
                Right(
                    cai=cai,
                    direction=way,
                    contract=contract,
                    period=day,
                    price_cents=NOTHING,
                    **alike,
                )
            )

    def found(way, timeframe):
        return [right.cai for right in rights_along(records, "HU-HR", way, day, timeframe)]

    assert found(ways[0], Timeframe.LONG_TERM) == ["HU-HR monthly", "HU-HR yearly"]
    assert found(ways[1], Timeframe.DAILY) == ["HR-HU daily"]
