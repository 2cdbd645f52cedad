"""A sender's signature, judged from the journal alone: its terms, its bytes and its stamp."""

import dataclasses
from collections.abc import Callable

from msgspec.structs import replace

from adapter.archive.senders import Signer
from adapter.core.ground.codes import Why
from adapter.core.ground.faults import Refusal
from adapter.core.machinery.conventions import conventions_of
from adapter.core.machinery.records import Records
from adapter.core.market.signing import SigningTerms
from adapter.documents.codec import Reading
from adapter.service.workers.process import apart
from adapter.store.inbox import Arrival

Read = Callable[[Arrival], Reading]
UNCHECKED = Reading(None, None, Refusal(Why.SENDER, "The signature cannot be checked."))


def signer_of(records: Records, party: str) -> Signer | None:
    terms = records.get(SigningTerms, party)
    if terms is None or not terms.certificates:
        return None
    return Signer(party, terms.certificates, terms.required, conventions_of(records).amendments)


def authentic(signer: Signer, arrival: Arrival, reading: Reading, read: Read) -> Reading:
    """The reading that the rules get to see. `reading` is that of the bytes as they came."""
    try:
        content = apart(signer.content_of, arrival.body, arrival.signature, arrival.stamp)
    except Refusal as refusal:
        return dataclasses.replace(reading, refusal=refusal)
    return reading if content is None else read(replace(arrival, body=content))
