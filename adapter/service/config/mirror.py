"""Deriving the neighbouring TSO's settings for a border from this node's own."""

from msgspec.structs import replace

from adapter.core.engine.setup import Matching
from adapter.service.config.settings import BorderSection, NodeSection

_OPPOSITE = {Matching.HERE: Matching.NEIGHBOUR, Matching.NEIGHBOUR: Matching.HERE}


def mirrored(own: NodeSection, border: BorderSection) -> BorderSection:
    """Return the border's settings as the neighbour needs them, with the two sides swapped.

    The neighbour allocates under every rulebook for which neither this node nor a third-party
    auction office does.
    """
    # By rulebook, the EIC of the third party that holds its auctions.
    third_party_offices = {
        name: eic for name in border.rulebooks if (eic := border.allocator_of(name))
    }
    return replace(
        border,
        name="-".join(reversed(border.name.split("-"))),
        neighbour=own.eic,
        neighbour_area=own.area,
        price_area=border.neighbour_price_area,
        neighbour_price_area=border.price_area,
        allocates=tuple(
            rulebook
            for rulebook in border.rulebooks
            if rulebook not in (*border.allocates, *third_party_offices)
        ),
        allocator=third_party_offices or None,
        # If one TSO matches for both, the sides swap. If both match, that stays.
        matching=(
            {name: _OPPOSITE.get(mode, mode) for name, mode in border.matching.items()}
            if isinstance(border.matching, dict)
            else _OPPOSITE.get(border.matching, border.matching)
        ),
        # The neighbour's neighbour is this node.
        neighbour_software="tieline",
        # The calendar of long-term auctions is not passed on. Only their auction office uses one,
        # and it sets its own dates.
        auctions=(),
    )
