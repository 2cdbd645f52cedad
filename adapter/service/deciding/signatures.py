"""A sender's signature, judged from the journal alone: its terms, its bytes and its stamp."""

import dataclasses
from collections.abc import Callable

from msgspec.structs import replace

from adapter.archive.senders import Signer
from adapter.core.ground.codes import Why
from adapter.core.ground.faults import BadWrapping, Refusal
from adapter.core.machinery.amendments import FIRST_FAULTS
from adapter.core.machinery.conventions import conventions_of
from adapter.core.machinery.records import Records
from adapter.core.market.signing import SigningTerms
from adapter.documents.codec import Reading
from adapter.service.deciding.correspondence import seconds_for
from adapter.service.workers.process import apart
from adapter.store.inbox import IEC_504, IEC_504_POLL, Arrival

Read = Callable[[Arrival], Reading]
UNCHECKED = Reading(None, None, Refusal(Why.SENDER, "The signature cannot be checked."))


def _in_signed_message(arrival: Arrival) -> bool:
    return arrival.channel in (IEC_504, IEC_504_POLL)


def signer_of(records: Records, arrival: Arrival) -> Signer | None:
    party = arrival.party
    terms = records.get(SigningTerms, party) or SigningTerms(party=party)
    if not (terms.certificates or _in_signed_message(arrival)):
        return None
    return Signer(party, terms.certificates, terms.required, conventions_of(records).amendments)


def authentic(signer: Signer, arrival: Arrival, reading: Reading, read: Read) -> Reading:
    """The reading that the rules get to see. `reading` is that of the bytes as they came."""
    seconds = seconds_for(arrival)
    try:
        if _in_signed_message(arrival):
            if reading.refusal and not (reading.format or reading.wrapping):
                raise BadWrapping(Why.UNREADABLE, str(reading.refusal))
            apart(signer.check_message, arrival.body, arrival.stamp, seconds=seconds)
            return reading
        if reading.refusal and not reading.format and FIRST_FAULTS.name in signer.amendments:
            return reading  # it may be past a limit that also guards the canonicalisation
        content = apart(
            signer.content_of, arrival.body, arrival.signature, arrival.stamp, seconds=seconds
        )
    except Refusal as refusal:
        return dataclasses.replace(reading, refusal=refusal)
    return reading if content is None else read(replace(arrival, body=content))
