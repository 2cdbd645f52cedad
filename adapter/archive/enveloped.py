"""Enveloped XML signatures over a whole document."""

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
    Misshapen,
    Signed,
    take_signature,
)
from adapter.core.values.faults import Refusal
from adapter.documents.xml.names import leaving_no_names
from adapter.documents.xml.parse import Element, parse

_MARKS = [NAMESPACE.encode(encoding) for encoding in ("utf-8", "utf-16-le", "utf-16-be")]
# The one shape in which a signature is known to cover all of the document and nothing else.
_WHOLE_DOCUMENT = etree.XPath(
    "count(//d:Signature) = 1 and count(d:Signature/d:SignedInfo/d:Reference) = 1 and "
    f"d:Signature/d:SignedInfo[d:CanonicalizationMethod/@Algorithm = '{EXCLUSIVE}']"
    "/d:Reference[@URI = '']/d:Transforms[count(*) = 2]"
    f"[*[1]/@Algorithm = '{NAMESPACE}enveloped-signature'][*[2]/@Algorithm = '{EXCLUSIVE}']",
    namespaces={"d": NAMESPACE},
)


def sign(document: bytes, keys: Keys) -> bytes:
    """`document` is one that the node wrote itself."""
    from signxml.signer import XMLSigner  # slow to import, and most nodes never need it

    family = "rsa" if isinstance(keys.signing_key, rsa.RSAPrivateKey) else "ecdsa"
    signer = XMLSigner(signature_algorithm=f"{family}-sha256", c14n_algorithm=EXCLUSIVE)
    signed = signer.sign(etree.fromstring(document), key=keys.signing_key, cert=[keys.certificate])
    return etree.tostring(signed, xml_declaration=True, encoding="UTF-8")


def _signed_root(body: bytes) -> Element | None:
    try:
        root = parse(body)
    except Refusal:
        return None
    return None if root.find(f".//{SIGNATURE}") is None else root


def _may_be_signed(body: bytes) -> bool:
    return any(mark in body for mark in _MARKS)


def has_signature(body: bytes) -> bool:
    return _may_be_signed(body) and leaving_no_names(lambda: _signed_root(body) is not None)


def without_signature(body: bytes) -> bytes:
    """The document alone, unchecked. Any other bytes come back as they are."""
    return leaving_no_names(_stripped, body) if _may_be_signed(body) else body


def _stripped(body: bytes) -> bytes:
    if (root := _signed_root(body)) is None:
        return body
    etree.strip_elements(root, SIGNATURE, with_tail=False)
    return etree.tostring(root)


def signature_of(body: bytes) -> Signed | None:
    """None if the document is not what was signed."""
    return leaving_no_names(lambda: take_signature(parse(body, faithful=True)))


def signed_content(body: bytes, certificate: x509.Certificate, when: datetime) -> bytes | None:
    """Exactly what the holder of the certificate signed; None if it signed no such thing."""
    return leaving_no_names(_verified, body, certificate, when)


def _verified(body: bytes, certificate: x509.Certificate, when: datetime) -> bytes | None:
    from signxml.exceptions import SignXMLException
    from signxml.verifier import SignatureConfiguration, VerifyResult, XMLVerifier

    if not _WHOLE_DOCUMENT(parse(body)):
        raise Misshapen(
            'expected one Signature under the root, with one Reference URI="", the transform '
            "enveloped-signature, and SHA-256 or longer"
        )
    expected = SignatureConfiguration(
        location="./", ignore_ambiguous_key_info=True, verification_time=when
    )
    try:
        result = XMLVerifier().verify(body.lstrip(), x509_cert=certificate, expect_config=expected)
    except (SignXMLException, InvalidSignature, UnsupportedAlgorithm, etree.LxmlError):
        return None
    except (AttributeError, TypeError, ValueError):  # signxml's way with empty or unknown values
        return None
    assert isinstance(result, VerifyResult)
    return result.signed_data
