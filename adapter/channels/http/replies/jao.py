"""The shapes of the replies in the format of JAO's API, whose names are in camel case."""

from datetime import datetime

from msgspec import Struct


class JaoName(Struct):
    value: str


class _Step(Struct, rename="camel"):
    corridor_code: str
    product_identification: str
    product_hour: str


class JaoProduct(_Step):
    offered_capacity: int
    atc: int
    resold_capacity: int
    bidder_party_count: int | None
    winner_party_count: int | None


class JaoResult(_Step):
    offered_capacity: int
    requested_capacity: int | None
    allocated_capacity: int | None
    auction_price: float | None


class JaoBid(_Step):
    currency: str
    quantity: int
    price: float
    awarded_quantity: int
    awarded_price: float


class JaoMaintenance(Struct, rename="camel"):
    period_start: datetime
    period_stop: datetime
    reduced_offered_capacity: int


class JaoWinner(Struct):
    name: str


class JaoAuction(Struct, rename="camel"):
    identification: str
    horizon_name: str
    corridor_code: str
    cancelled: bool
    is_bid_gate_open: bool
    ftroption: bool
    market_period_start: datetime
    market_period_stop: datetime
    bid_gate_opening: datetime
    bid_gate_closure: datetime
    maintenances: list[JaoMaintenance]
    winning_parties: list[JaoWinner]
    results: list[JaoResult]
    products: list[JaoProduct]


class JaoCurtailment(Struct, rename="camel"):
    corridor_code: str
    curtailment_period_start: datetime
    curtailment_period_stop: datetime
    force_majeure: bool
    reason: str
