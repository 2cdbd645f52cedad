"""A border's settings as the TSO on its other side needs them."""

from msgspec.structs import replace

from adapter.core.engine.setup import Matching
from adapter.service.config.settings import BorderSection, NodeSection

_OPPOSITE = {Matching.HERE: Matching.NEIGHBOUR, Matching.NEIGHBOUR: Matching.HERE}


def mirrored(own: NodeSection, border: BorderSection) -> BorderSection:
    """What is sold neither here nor by a third party, the neighbour sells."""
    offices = {name: eic for name in border.rulebooks if (eic := border.allocator_of(name))}
    return replace(
        border,
        name="-".join(reversed(border.name.split("-"))),
        neighbour=own.eic,
        neighbour_area=own.area,
        price_area=border.neighbour_price_area,
        neighbour_price_area=border.price_area,
        allocates=tuple(
            one for one in border.rulebooks if one not in (*border.allocates, *offices)
        ),
        allocator=offices or None,
        matching=_OPPOSITE.get(border.matching, border.matching),
        neighbour_software="tieline",
        auctions=(),
    )
