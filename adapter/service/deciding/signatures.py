"""A sender's signature, judged from the journal alone: its terms, its bytes and its stamp."""

import dataclasses
from collections.abc import Callable
from functools import lru_cache

from cryptography import x509
from msgspec.structs import replace

from adapter.archive import cms, enveloped
from adapter.archive.certificates import is_valid_at, read_certificate
from adapter.core.ground.calendar import local
from adapter.core.ground.codes import Why
from adapter.core.ground.faults import Refusal
from adapter.core.machinery.records import Records
from adapter.core.market.signing import SigningTerms
from adapter.documents.codec import Reading
from adapter.store.inbox import Arrival

Read = Callable[[Arrival], Reading]
UNCHECKED = Reading(None, None, Refusal(Why.SENDER, "The signature cannot be checked."))


@lru_cache(maxsize=1024)
def certificate_of(pem: str) -> x509.Certificate:
    return read_certificate(pem.encode())


def authentic(records: Records, arrival: Arrival, reading: Reading, read: Read) -> Reading:
    """The reading that the rules get to see. `reading` is that of the bytes as they came."""
    terms = records.get(SigningTerms, arrival.party)
    if terms is None or not terms.certificates:
        return reading
    try:
        content = _signed_content(terms, arrival)
    except Refusal as refusal:
        return dataclasses.replace(reading, refusal=refusal)
    return reading if content is arrival.body else read(replace(arrival, body=content))


def _signed_content(terms: SigningTerms, arrival: Arrival) -> bytes:
    """Every signature that is given must hold, whether or not one is required."""
    body, inside = arrival.body, enveloped.has_signature(arrival.body)
    if not (inside or arrival.signature):
        if terms.required:
            raise Refusal(
                Why.SENDER,
                f"Messages of {terms.party} must be signed; expected a detached CMS signature "
                "or an enveloped XML signature.",
            )
        return body
    valid = [c for c in map(certificate_of, terms.certificates) if is_valid_at(c, arrival.stamp)]
    if not valid:
        raise Refusal(
            Why.SENDER,
            f"No certificate registered for {terms.party} is valid at {local(arrival.stamp)}.",
        )
    wrong = f"signature does not fit this message and a certificate registered for {terms.party}."
    if arrival.signature and not any(cms.is_signed_by(body, arrival.signature, c) for c in valid):
        raise Refusal(Why.SENDER, f"The detached {wrong}")
    if not inside:
        return body
    try:
        for certificate in valid:
            if content := enveloped.signed_content(body, certificate, arrival.stamp):
                return content
    except enveloped.Misshapen as error:
        raise Refusal(Why.SENDER, f"The enveloped signature is not accepted: {error}.") from None
    raise Refusal(Why.SENDER, f"The enveloped {wrong}")
