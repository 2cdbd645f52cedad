"""Signing, stripping and verifying enveloped XML signatures over a whole document.

`signature_of` verifies with Tieline's own `xmldsig`. `signed_content` is the fallback, and uses
signxml, which knows more algorithms. lxml keeps every element name that a thread has parsed, so
others' bytes are parsed through `leaving_no_names`, which runs a function in a disposable thread.
"""

from datetime import datetime

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import rsa
from lxml import etree

from adapter.archive.keys import Keys
from adapter.archive.xmldsig import (
    EXCLUSIVE,
    NAMESPACE,
    SIGNATURE,
    UnsupportedSignature,
    XmlSignature,
    take_signature,
)
from adapter.core.values.faults import Refusal
from adapter.documents.xml.names import leaving_no_names
from adapter.documents.xml.parse import Element, parse

_NAMESPACE_BYTES = [NAMESPACE.encode(encoding) for encoding in ("utf-8", "utf-16-le", "utf-16-be")]
# Tests for the one shape in which a signature is known to cover all of the document and nothing
# else: a single Signature, directly under the root, with a single Reference to the document itself
# (URI=""), whose two transforms remove the signature and apply exclusive canonicalisation.
_COVERS_WHOLE_DOCUMENT = etree.XPath(
    "count(//d:Signature) = 1 and count(d:Signature/d:SignedInfo/d:Reference) = 1 and "
    f"d:Signature/d:SignedInfo[d:CanonicalizationMethod/@Algorithm = '{EXCLUSIVE}']"
    "/d:Reference[@URI = '']/d:Transforms[count(*) = 2]"
    f"[*[1]/@Algorithm = '{NAMESPACE}enveloped-signature'][*[2]/@Algorithm = '{EXCLUSIVE}']",
    namespaces={"d": NAMESPACE},
)


def sign(document: bytes, keys: Keys) -> bytes:
    """Add an enveloped signature to a document that the node wrote itself."""
    from signxml.signer import XMLSigner  # slow to import, and most nodes never need it

    family = "rsa" if isinstance(keys.signing_key, rsa.RSAPrivateKey) else "ecdsa"
    signer = XMLSigner(signature_algorithm=f"{family}-sha256", c14n_algorithm=EXCLUSIVE)
    signed = signer.sign(etree.fromstring(document), key=keys.signing_key, cert=[keys.certificate])
    return etree.tostring(signed, xml_declaration=True, encoding="UTF-8")


def _signed_root(body: bytes) -> Element | None:
    """Return the parsed document, or None if it is unreadable or has no signature."""
    try:
        root = parse(body)
    except Refusal:
        return None
    return None if root.find(f".//{SIGNATURE}") is None else root


def _may_be_signed(body: bytes) -> bool:
    """Whether the signature namespace occurs in the bytes; a quick test that saves parsing."""
    return any(namespace in body for namespace in _NAMESPACE_BYTES)


def has_signature(body: bytes) -> bool:
    return _may_be_signed(body) and leaving_no_names(lambda: _signed_root(body) is not None)


def without_signature(body: bytes) -> bytes:
    """Return the document with its signature removed, without checking the signature.

    Bytes that are not signed XML are returned unchanged.
    """
    return leaving_no_names(_strip_signature, body) if _may_be_signed(body) else body


def _strip_signature(body: bytes) -> bytes:
    if (root := _signed_root(body)) is None:
        return body
    etree.strip_elements(root, SIGNATURE, with_tail=False)
    return etree.tostring(root)


def signature_of(body: bytes) -> XmlSignature | None:
    """Return the document's signature, or None if the document changed after it was signed."""
    # A `faithful` parse keeps the white space and processing instructions, which are signed too.
    return leaving_no_names(lambda: take_signature(parse(body, faithful=True)))


def signed_content(body: bytes, certificate: x509.Certificate, when: datetime) -> bytes | None:
    """Return exactly the content that was signed under `certificate`, as of the time `when`.

    Return None if signxml cannot verify the signature.
    """
    return leaving_no_names(_verify_with_signxml, body, certificate, when)


def _verify_with_signxml(
    body: bytes, certificate: x509.Certificate, when: datetime
) -> bytes | None:
    from signxml.exceptions import SignXMLException
    from signxml.verifier import SignatureConfiguration, VerifyResult, XMLVerifier

    if not _COVERS_WHOLE_DOCUMENT(parse(body)):
        raise UnsupportedSignature(
            'expected one Signature under the root, with one Reference URI="", the transform '
            "enveloped-signature, and SHA-256 or longer"
        )
    expected = SignatureConfiguration(
        location="./",  # The signature is directly under the root.
        ignore_ambiguous_key_info=True,
        verification_time=when,
    )
    try:
        result = XMLVerifier().verify(body.lstrip(), x509_cert=certificate, expect_config=expected)
    except (SignXMLException, InvalidSignature, UnsupportedAlgorithm, etree.LxmlError):
        return None
    except (AttributeError, TypeError, ValueError):  # signxml raises these on empty or odd values
        return None
    assert isinstance(result, VerifyResult)
    return result.signed_data
