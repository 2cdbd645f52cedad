"""XML signatures that cover a whole tree, as IEC 62325-504 and most signing tools make them.

signxml rejects valid ones with inclusive canonicalisation under a default namespace, and those over
a document with an instruction before its root. lxml canonicalises here, and cryptography checks.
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

from adapter.archive.certificates import Signer, read_certificate
from adapter.core.values.faults import Refusal
from adapter.documents.xml.parse import Element
from adapter.documents.xml.wrappings import from_base64

NAMESPACE = "http://www.w3.org/2000/09/xmldsig#"
SIGNATURE = f"{{{NAMESPACE}}}Signature"
INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
_ENVELOPED = f"{NAMESPACE}enveloped-signature"
_MORE, _ENCRYPTION = "http://www.w3.org/2001/04/xmldsig-more#", "http://www.w3.org/2001/04/xmlenc#"
# Whether each is exclusive, and whether it keeps comments. Version 1.1 differs from 1.0 only in
# how a part inherits xml:id and xml:base.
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
    f"{_MORE}sha384": hashes.SHA384(),
    f"{_ENCRYPTION}sha512": hashes.SHA512(),
}
_METHODS = {
    f"{_MORE}{family}-{one.name}": (family, one)
    for family in ("rsa", "ecdsa")
    for one in _DIGESTS.values()
}
_D = {"d": NAMESPACE}


class Misshapen(Exception):
    """The signature is not of the kind that is accepted, whoever made it."""


class Signed(NamedTuple):
    """A signature whose digest fits its tree. Whose it is, `is_by` tells."""

    content: bytes
    # The certificates in KeyInfo. Anyone can put any there.
    carried: list[x509.Certificate]
    method: str
    signed_info: bytes
    value: bytes

    def is_by(self, certificate: x509.Certificate) -> bool:
        (family, digest), key = _METHODS[self.method], certificate.public_key()
        try:
            if family == "rsa" and isinstance(key, rsa.RSAPublicKey):
                key.verify(self.value, self.signed_info, padding.PKCS1v15(), digest)
            elif family == "ecdsa" and isinstance(key, ec.EllipticCurvePublicKey):
                half = len(self.value) // 2
                pair = int.from_bytes(self.value[:half]), int.from_bytes(self.value[half:])
                key.verify(utils.encode_dss_signature(*pair), self.signed_info, ec.ECDSA(digest))
            else:
                return False
        except InvalidSignature:
            return False
        return True


def _one(parent: Element, path: str) -> Element:
    found = parent.findall(path, _D)
    if len(found) != 1:
        raise Misshapen(f"it has {len(found)} of {path.replace('d:', '')}; expected one")
    return found[0]


def _algorithm(element: Element, known: Container[str]) -> str:
    if (name := element.get("Algorithm", "")) not in known:
        raise Misshapen(f"the algorithm {name[:100]!r} is not supported")
    return name


def _canonical(root: Element, method: Element | None, comments: bool) -> bytes:
    exclusive, keeps = _CANONICAL[INCLUSIVE if method is None else _algorithm(method, _CANONICAL)]
    kept = None if method is None else method.find(f"{{{EXCLUSIVE}}}InclusiveNamespaces")
    prefixes = kept.get("PrefixList", "").split() if kept is not None and exclusive else None
    try:
        return etree.tostring(
            root.getroottree(),
            method="c14n",
            exclusive=exclusive,
            with_comments=comments and keeps,
            inclusive_ns_prefixes=prefixes,
        )
    except etree.C14NError:
        raise Misshapen("the document cannot be canonicalised") from None


def _canonical_part(part: Element, method: Element | None) -> bytes:
    """Parsed anew, since lxml misplaces default namespaces in a part of a tree."""
    return _canonical(etree.fromstring(etree.tostring(part, with_tail=False)), method, True)


def _digest(content: bytes, algorithm: hashes.HashAlgorithm) -> bytes:
    digest = hashes.Hash(algorithm)
    digest.update(content)
    return digest.finalize()


def _decoded(element: Element) -> bytes:
    try:
        return from_base64(element.text or "", etree.QName(element).localname)
    except Refusal as refusal:
        raise Misshapen(str(refusal).rstrip(".")) from None


def _carried(signature: Element) -> list[x509.Certificate]:
    found = signature.findall("d:KeyInfo/d:X509Data/d:X509Certificate", _D)
    try:
        return [read_certificate(_decoded(one)) for one in found[:10]]
    except ValueError as error:
        raise Misshapen(f"in KeyInfo, {error}") from None


def take_signature(root: Element, path: str = "") -> Signed | None:
    """None if the tree is not what was signed. The one signature, below `path`, is taken out."""
    if len(list(root.iter(SIGNATURE))) != 1 or (found := root.find(path + SIGNATURE)) is None:
        raise Misshapen(f"expected one Signature, in {'the Header' if path else 'the root'}")
    info = _one(found, "d:SignedInfo")
    reference = _one(info, "d:Reference")
    transforms = reference.findall("d:Transforms/*", _D)
    if reference.get("URI") != "" or not 1 <= len(transforms) <= 2:
        raise Misshapen(
            'expected one Reference URI="", with the transform enveloped-signature and at most '
            "a canonicalisation after it"
        )
    _algorithm(transforms[0], {_ENVELOPED})
    digest = _DIGESTS[_algorithm(_one(reference, "d:DigestMethod"), _DIGESTS)]
    stated = _decoded(_one(reference, "d:DigestValue"))
    method = _algorithm(_one(info, "d:SignatureMethod"), _METHODS)
    signed_info = _canonical_part(info, _one(info, "d:CanonicalizationMethod"))
    value, carried = _decoded(_one(found, "d:SignatureValue")), _carried(found)
    etree.strip_elements(root, SIGNATURE, with_tail=False)
    # An empty URI leaves comments out, whichever canonicalisation follows.
    content = _canonical(root, next(iter(transforms[1:]), None), comments=False)
    if _digest(content, digest) != stated:
        return None
    return Signed(content, carried, method, signed_info, value)


def add_signature(root: Element, parent: Element, signer: Signer) -> None:
    """Sign the whole tree, inclusively and with SHA-256, as the last child of `parent`."""
    certificate, key, sha256 = *signer, hashes.SHA256()
    family = "rsa" if isinstance(key, rsa.RSAPrivateKey) else "ecdsa"
    digest = b64encode(_digest(_canonical(root, None, False), sha256)).decode()
    carried = b64encode(certificate.public_bytes(Encoding.DER)).decode()
    signature = etree.fromstring(
        f'<Signature xmlns="{NAMESPACE}"><SignedInfo>'
        f'<CanonicalizationMethod Algorithm="{INCLUSIVE}"/>'
        f'<SignatureMethod Algorithm="{_MORE}{family}-sha256"/><Reference URI=""><Transforms>'
        f'<Transform Algorithm="{_ENVELOPED}"/></Transforms>'
        f'<DigestMethod Algorithm="{_ENCRYPTION}sha256"/><DigestValue>{digest}</DigestValue>'
        "</Reference></SignedInfo><SignatureValue/><KeyInfo><X509Data>"
        f"<X509Certificate>{carried}</X509Certificate></X509Data></KeyInfo></Signature>"
    )
    parent.append(signature)
    signed_info = _canonical_part(signature[0], None)
    if isinstance(key, rsa.RSAPrivateKey):
        value = key.sign(signed_info, padding.PKCS1v15(), sha256)
    else:
        pair = utils.decode_dss_signature(key.sign(signed_info, ec.ECDSA(sha256)))
        value = b"".join(half.to_bytes((key.key_size + 7) // 8) for half in pair)
    signature[1].text = b64encode(value).decode()
