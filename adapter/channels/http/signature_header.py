"""The header that carries a detached CMS signature, in a size that proxies let through."""

from base64 import b64encode

from adapter.archive import cms

SIGNATURE = "Tieline-Signature"
# By default nginx has 4 kB for all the headers of a reply, and answers 502 if they do not fit.
MAX_IN_REPLY = 2560
# Common servers have 8 kB for one header of a request, or for all of them.
MAX_IN_REQUEST = 6000


def signature_header(signature: bytes, max_characters: int) -> dict[str, str]:
    """Return the header for one of the node's signatures, shortened if it would be too long."""
    return {SIGNATURE: b64encode(cms.shortened(signature, max_characters // 4 * 3)).decode()}
