"""Making and verifying XML signatures over a whole tree, the kind that IEC 62325-504 uses.

signxml is not used here because it rejects some valid signatures: those with inclusive
canonicalisation under a default namespace, and those over a document with a processing instruction
before its root. Instead, lxml canonicalises and cryptography checks the signature.
"""

from base64 import b64encode
from collections.abc import Container
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa, utils
from cryptography.hazmat.primitives.serialization import Encoding
from lxml import etree

from adapter.archive.certificates import SigningIdentity, read_certificate
from adapter.core.values.faults import Refusal
from adapter.documents.xml.parse import Element
from adapter.documents.xml.wrappings import from_base64

NAMESPACE = "http://www.w3.org/2000/09/xmldsig#"
SIGNATURE = f"{{{NAMESPACE}}}Signature"
INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
_ENVELOPED = f"{NAMESPACE}enveloped-signature"
# Two further W3C namespaces, with which the ids of the algorithms begin.
_XMLDSIG_MORE = "http://www.w3.org/2001/04/xmldsig-more#"
_ENCRYPTION = "http://www.w3.org/2001/04/xmlenc#"
# For each canonicalisation algorithm: whether it is exclusive, and whether it keeps comments.
# Version 1.1 is treated as 1.0, since they differ only in how a subtree inherits xml:id and
# xml:base.
_CANONICAL = {
    INCLUSIVE: (False, False),
    f"{INCLUSIVE}#WithComments": (False, True),
    "http://www.w3.org/2006/12/xml-c14n11": (False, False),
    "http://www.w3.org/2006/12/xml-c14n11#WithComments": (False, True),
    EXCLUSIVE: (True, False),
    f"{EXCLUSIVE}WithComments": (True, True),
}
_DIGESTS = {
    f"{_ENCRYPTION}sha256": hashes.SHA256(),
    f"{_XMLDSIG_MORE}sha384": hashes.SHA384(),
    f"{_ENCRYPTION}sha512": hashes.SHA512(),
}
# For each signature algorithm, such as "...#rsa-sha256": its family of keys, and its digest.
_METHODS = {
    f"{_XMLDSIG_MORE}{family}-{digest.name}": (family, digest)
    for family in ("rsa", "ecdsa")
    for digest in _DIGESTS.values()
}
_PREFIXES = {"d": NAMESPACE}


class UnsupportedSignature(Exception):
    """The signature has a structure or an algorithm that is not accepted from any signer."""


class XmlSignature(NamedTuple):
    """A signature whose digest matches the document. Only `is_by` tells who signed it."""

    # The signed document in canonical form, without the signature.
    content: bytes
    # The certificates in KeyInfo. They prove nothing, since anyone can put any certificate there.
    carried: list[x509.Certificate]
    method: str
    signed_info: bytes
    value: bytes

    def is_by(self, certificate: x509.Certificate) -> bool:
        """Whether the signature was made with the certificate's key."""
        (family, digest), key = _METHODS[self.method], certificate.public_key()
        try:
            if family == "rsa" and isinstance(key, rsa.RSAPublicKey):
                key.verify(self.value, self.signed_info, padding.PKCS1v15(), digest)
            elif family == "ecdsa" and isinstance(key, ec.EllipticCurvePublicKey):
                # XML signatures hold ECDSA's r and s side by side; cryptography wants DER.
                half = len(self.value) // 2
                pair = int.from_bytes(self.value[:half]), int.from_bytes(self.value[half:])
                key.verify(utils.encode_dss_signature(*pair), self.signed_info, ec.ECDSA(digest))
            else:
                return False
        except InvalidSignature:
            return False
        return True


def _find_single(parent: Element, path: str) -> Element:
    found = parent.findall(path, _PREFIXES)
    if len(found) != 1:
        raise UnsupportedSignature(f"it has {len(found)} of {path.replace('d:', '')}; expected one")
    return found[0]


def _algorithm(element: Element, known: Container[str]) -> str:
    """Return the element's Algorithm attribute, which must be among the `known` ones."""
    if (name := element.get("Algorithm", "")) not in known:
        raise UnsupportedSignature(f"the algorithm {name[:100]!r} is not supported")
    return name


def _canonical(root: Element, method: Element | None, comments: bool) -> bytes:
    """Canonicalise the whole document by the `method` element, or inclusively if that is None.

    Comments are kept only if both `comments` and the method allow it.
    """
    exclusive, keeps_comments = _CANONICAL[
        INCLUSIVE if method is None else _algorithm(method, _CANONICAL)
    ]
    # Exclusive canonicalisation drops unused namespaces, except those that the method lists.
    prefixes = None
    if exclusive and method is not None:
        listed = method.find(f"{{{EXCLUSIVE}}}InclusiveNamespaces")
        if listed is not None:
            prefixes = listed.get("PrefixList", "").split()
    try:
        return etree.tostring(
            root.getroottree(),
            method="c14n",
            exclusive=exclusive,
            with_comments=comments and keeps_comments,
            inclusive_ns_prefixes=prefixes,
        )
    except etree.C14NError:
        raise UnsupportedSignature("the document cannot be canonicalised") from None


def _canonical_part(part: Element, method: Element | None) -> bytes:
    """Canonicalise a subtree.

    The subtree is parsed again as a document, since lxml would misplace its default namespaces.
    """
    document = etree.fromstring(etree.tostring(part, with_tail=False))
    return _canonical(document, method, comments=True)


def _digest(content: bytes, algorithm: hashes.HashAlgorithm) -> bytes:
    digest = hashes.Hash(algorithm)
    digest.update(content)
    return digest.finalize()


def _base64_content(element: Element) -> bytes:
    try:
        return from_base64(element.text or "", etree.QName(element).localname)
    except Refusal as refusal:
        raise UnsupportedSignature(str(refusal).rstrip(".")) from None


def _carried_certificates(signature: Element) -> list[x509.Certificate]:
    """Return the certificates in the signature's KeyInfo, at most ten."""
    found = signature.findall("d:KeyInfo/d:X509Data/d:X509Certificate", _PREFIXES)
    try:
        return [read_certificate(_base64_content(element)) for element in found[:10]]
    except ValueError as error:
        raise UnsupportedSignature(f"in KeyInfo, {error}") from None


def take_signature(root: Element, path: str = "") -> XmlSignature | None:
    """Remove the tree's only signature, check its digest, and return it.

    `path` is empty if the signature is a child of the root. For a message that is signed in its
    header, it is the Header's tag and a slash. Return None if the tree has changed since it was
    signed.
    """
    if len(list(root.iter(SIGNATURE))) != 1 or (signature := root.find(path + SIGNATURE)) is None:
        raise UnsupportedSignature(
            f"expected one Signature, in {'the Header' if path else 'the root'}"
        )
    info = _find_single(signature, "d:SignedInfo")
    reference = _find_single(info, "d:Reference")
    transforms = reference.findall("d:Transforms/*", _PREFIXES)
    if reference.get("URI") != "" or not 1 <= len(transforms) <= 2:
        raise UnsupportedSignature(
            'expected one Reference URI="", with the transform enveloped-signature and at most '
            "a canonicalisation after it"
        )
    _algorithm(transforms[0], {_ENVELOPED})  # called only for its check, which raises
    digest = _DIGESTS[_algorithm(_find_single(reference, "d:DigestMethod"), _DIGESTS)]
    stated_digest = _base64_content(_find_single(reference, "d:DigestValue"))
    method = _algorithm(_find_single(info, "d:SignatureMethod"), _METHODS)
    signed_info = _canonical_part(info, _find_single(info, "d:CanonicalizationMethod"))
    value, carried = (
        _base64_content(_find_single(signature, "d:SignatureValue")),
        _carried_certificates(signature),
    )
    etree.strip_elements(root, SIGNATURE, with_tail=False)
    canonicalisation = transforms[1] if len(transforms) == 2 else None
    # By the standard, URI="" means the document without its comments, whatever the transforms.
    content = _canonical(root, canonicalisation, comments=False)
    if _digest(content, digest) != stated_digest:
        return None
    return XmlSignature(content, carried, method, signed_info, value)


def add_signature(root: Element, parent: Element, signer: SigningIdentity) -> None:
    """Sign the whole tree, and append the signature to `parent`.

    The signature uses inclusive canonicalisation and SHA-256.
    """
    certificate, key = signer
    sha256 = hashes.SHA256()
    family = "rsa" if isinstance(key, rsa.RSAPrivateKey) else "ecdsa"
    digest = b64encode(_digest(_canonical(root, method=None, comments=False), sha256)).decode()
    carried = b64encode(certificate.public_bytes(Encoding.DER)).decode()
    signature = etree.fromstring(
        f'<Signature xmlns="{NAMESPACE}"><SignedInfo>'
        f'<CanonicalizationMethod Algorithm="{INCLUSIVE}"/>'
        f'<SignatureMethod Algorithm="{_XMLDSIG_MORE}{family}-sha256"/>'
        '<Reference URI=""><Transforms>'
        f'<Transform Algorithm="{_ENVELOPED}"/></Transforms>'
        f'<DigestMethod Algorithm="{_ENCRYPTION}sha256"/><DigestValue>{digest}</DigestValue>'
        "</Reference></SignedInfo><SignatureValue/><KeyInfo><X509Data>"
        f"<X509Certificate>{carried}</X509Certificate></X509Data></KeyInfo></Signature>"
    )
    parent.append(signature)
    info_element, value_element, _ = signature
    signed_info = _canonical_part(info_element, method=None)
    if isinstance(key, rsa.RSAPrivateKey):
        value = key.sign(signed_info, padding.PKCS1v15(), sha256)
    else:
        # ECDSA's two numbers, r and s, go side by side, each in as many bytes as the key has.
        pair = utils.decode_dss_signature(key.sign(signed_info, ec.ECDSA(sha256)))
        value = b"".join(half.to_bytes((key.key_size + 7) // 8) for half in pair)
    value_element.text = b64encode(value).decode()
