"""RFC 3161 time stamps, by which an authority attests that a checkpoint existed at a time.

A *checkpoint* is the node's signed statement of the journal's length and Merkle root.
"""

from contextlib import suppress
from datetime import datetime
from hashlib import sha256
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.x509.oid import ExtendedKeyUsageOID
from msgspec import Struct

from adapter.archive import cms
from adapter.archive.certificates import is_valid_at, read_certificate
from adapter.archive.checkpoint import Checkpoint
from adapter.archive.proofs import Unproven


class Anchor(Struct, frozen=True):
    """A checkpoint with the time stamp that an authority issued for it."""

    checkpoint: Checkpoint
    # The authority's whole reply, as `openssl ts -verify -in` takes it.
    reply: bytes


def _imprint(checkpoint: Checkpoint) -> bytes:
    """Return the hash that the authority signs, which RFC 3161 calls the message imprint."""
    return sha256(checkpoint.statement()).digest()


def request_for(checkpoint: Checkpoint, nonce: int) -> bytes:
    """Return the DER-encoded request for a time stamp on the checkpoint."""
    from asn1crypto.tsp import TimeStampReq

    imprint = {"hash_algorithm": {"algorithm": "sha256"}, "hashed_message": _imprint(checkpoint)}
    fields = {"version": "v1", "message_imprint": imprint, "nonce": nonce, "cert_req": True}
    return bytes(TimeStampReq(fields).dump())


def verified_time(
    anchor: Anchor, authority: x509.Certificate, nonce: int | None = None
) -> datetime:
    """Verify the anchor's time stamp and return its time. Raise Unproven if it is not valid.

    `authority` is the certificate that signs time stamps, or the one that issued it. If `nonce` is
    given, the reply must repeat it.
    """
    from asn1crypto.tsp import TimeStampResp

    try:
        _require_granted(anchor.reply)
        token = TimeStampResp.load(anchor.reply, strict=True)["time_stamp_token"]
        content = token["content"]["encap_content_info"]["content"]
        signed, stated = bytes(content), content.parsed.native
        when: datetime = stated["gen_time"]
        imprint = stated["message_imprint"]["hashed_message"]
        signers = [signer for signer in _signers(token, authority) if is_valid_at(signer, when)]
    except cms.MALFORMED:
        raise Unproven("the time stamp cannot be read") from None
    if imprint != _imprint(anchor.checkpoint) or nonce not in (None, stated["nonce"]):
        raise Unproven("the time stamp answers another request")
    if not any(cms.is_signed_by(signed, token.dump(), signer) for signer in signers):
        raise Unproven("the time stamp is not signed under the authority's certificate")
    return when


def _require_granted(reply: bytes) -> None:
    """Raise Unproven, with the authority's reasons, if it rejected the request.

    The status is parsed by itself because a rejection has no token, and asn1crypto cannot read a
    reply without one.
    """
    from asn1crypto import parser
    from asn1crypto.tsp import PKIStatusInfo

    # Item 4 of the parsed reply is its contents, which begin with the status.
    stated = PKIStatusInfo.load(parser.parse(reply, strict=True)[4]).native
    if stated["status"] not in ("granted", "granted_with_mods"):
        causes = [*(stated["status_string"] or ()), *sorted(stated["fail_info"] or ())]
        joined = "; ".join(str(text).rstrip(".") for text in causes)
        one_line = " ".join(joined.split())[:200]
        explanation = f" ({one_line})" if one_line else ""
        raise Unproven(f"the time-stamp authority answered {stated['status']}{explanation}")


def _signers(token: Any, authority: x509.Certificate) -> list[x509.Certificate]:
    """Return `authority` and the time-stamping certificates in the token that it issued."""
    found = [authority]
    unfit = ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.ExtensionNotFound
    for carried in token["content"]["certificates"] or ():
        with suppress(*unfit):
            certificate = read_certificate(carried.chosen.dump())
            certificate.verify_directly_issued_by(authority)
            usage = certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
            if ExtendedKeyUsageOID.TIME_STAMPING in usage:
                found.append(certificate)
    return found
