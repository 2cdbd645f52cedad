"""A sender's signature, judged from the journal alone: its terms, its bytes and its stamp."""

import dataclasses
from collections.abc import Callable, Sequence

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
from adapter.store.inbox import Arrival

Read = Callable[[Arrival], Reading]
Check = Callable[[Signer, Arrival], bytes | Refusal | None]
Signers = Callable[[Arrival], Signer | None]
UNCHECKED = Reading(None, None, Refusal(Why.SENDER, "The signature cannot be checked."))


def _signer(
    terms: SigningTerms | None, amendments: Sequence[str], arrival: Arrival
) -> Signer | None:
    terms = terms or SigningTerms(party=arrival.party)
    if not (terms.certificates or arrival.in_signed_message):
        return None
    return Signer(arrival.party, terms.certificates, terms.required, amendments)


def signer_of(records: Records, arrival: Arrival) -> Signer | None:
    terms = records.get(SigningTerms, arrival.party)
    return _signer(terms, conventions_of(records).amendments, arrival)


def present_signers(records: Records) -> Signers:
    """For any thread, and for arrivals whose turn has not come. By then the terms may differ."""
    terms = {one.party: one for one in records.find(SigningTerms)}
    amendments = conventions_of(records).amendments
    return lambda arrival: _signer(terms.get(arrival.party), amendments, arrival)


def check(signer: Signer, arrival: Arrival) -> bytes | Refusal | None:
    """What an enveloped signature covers; None if the body stands."""
    body, stamp, seconds = arrival.body, arrival.stamp, seconds_for(arrival)
    try:
        if arrival.in_signed_message:
            return apart(signer.check_message, body, stamp, seconds=seconds)
        return apart(signer.content_of, body, arrival.signature, stamp, seconds=seconds)
    except Refusal as refusal:
        return refusal


def authentic(
    signer: Signer, arrival: Arrival, reading: Reading, read: Read, check: Check = check
) -> Reading:
    """The reading that the rules get to see. `reading` is that of the bytes as they came."""
    if reading.refusal and not reading.format:
        if arrival.in_signed_message and not reading.wrapping:
            unreadable = BadWrapping(Why.UNREADABLE, str(reading.refusal))
            return dataclasses.replace(reading, refusal=unreadable)
        if not arrival.in_signed_message and FIRST_FAULTS.name in signer.amendments:
            return reading  # it may be past a limit that also guards the canonicalisation
    content = check(signer, arrival)
    if isinstance(content, Refusal):
        return dataclasses.replace(reading, refusal=content)
    return reading if content is None else read(replace(arrival, body=content))
