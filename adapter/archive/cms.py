"""Detached CMS signatures over exact bytes. They verify with `openssl cms -verify -binary`."""

from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.serialization import Encoding, pkcs7

SigningKey = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey
# What asn1crypto raises on bytes that are not the structure it expects.
MALFORMED = (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError)
_OPTIONS = [
    pkcs7.PKCS7Options.DetachedSignature,
    pkcs7.PKCS7Options.Binary,
    pkcs7.PKCS7Options.NoCapabilities,
]
_HASHES = {
    algorithm.name: algorithm for algorithm in (hashes.SHA256(), hashes.SHA384(), hashes.SHA512())
}
# The hashes accepted for the mask function (MGF1) of RSA-PSS. A mask needs no resistance to
# collisions, and SHA-1 is the standard's default for it.
_MASK_HASHES = _HASHES | {
    algorithm.name: algorithm for algorithm in (hashes.SHA1(), hashes.SHA224())
}
# An issuer's name up to this size is usual, and is kept when a signature is shortened.
_USUAL_ISSUER_BYTES = 512


def sign(content: bytes, certificate: x509.Certificate, key: SigningKey) -> bytes:
    builder = pkcs7.PKCS7SignatureBuilder().set_data(content)
    return builder.add_signer(certificate, key, hashes.SHA256()).sign(Encoding.DER, _OPTIONS)


def shortened(signature: bytes, max_bytes: int) -> bytes:
    """Return a signature made by `sign`, without its certificate if it exceeds `max_bytes`.

    Nothing that the key has signed is touched, so it verifies for whoever has the certificate. What
    is left has at most 800 bytes more than the key: 1,300 in all for RSA-4096.
    """
    if len(signature) <= max_bytes:
        return signature
    from asn1crypto.cms import ContentInfo

    whole = ContentInfo.load(signature)
    signed_data = whole["content"]
    (signer,), certificate = signed_data["signer_infos"], signed_data["certificates"][0].chosen
    signed_data["certificates"] = None
    if len(whole.dump()) > max_bytes and len(certificate.issuer.dump()) > _USUAL_ISSUER_BYTES:
        # The signer is named by its issuer and serial number. Version 3 can name its key instead.
        key_id = certificate.key_identifier or certificate.public_key.sha1
        signer["sid"] = {"subject_key_identifier": key_id}
        signer["version"] = signed_data["version"] = "v3"
    return bytes(whole.dump())


def is_signed_by(
    content: bytes, signature: bytes, certificate: x509.Certificate, any_mask: bool = True
) -> bool:
    """Whether `signature` is a detached signature of `content` under `certificate`.

    Certificates that the signature carries are ignored. Without `any_mask`, the mask function of an
    RSA-PSS signature must use the same hash as the content, as earlier releases required.
    """
    # cryptography writes CMS but cannot verify it, so asn1crypto takes it apart.
    from asn1crypto.cms import ContentInfo

    try:
        (signer,) = ContentInfo.load(signature, strict=True)["content"]["signer_infos"]
        algorithm = _HASHES[signer["digest_algorithm"]["algorithm"].native]
        signed = content
        # If there are signed attributes, the key signs them, and they state the content's digest.
        if attributes := signer["signed_attrs"]:
            digest = hashes.Hash(algorithm)
            digest.update(content)
            stated_digests = [
                attribute["values"].native
                for attribute in attributes
                if attribute["type"].native == "message_digest"
            ]
            # There must be exactly one such attribute, with exactly one value.
            if stated_digests != [[digest.finalize()]]:
                return False
            # They are signed as a plain SET, without the tag that they have inside the signature.
            signed = attributes.untag().dump()
        key, value = certificate.public_key(), signer["signature"].native
        if isinstance(key, ec.EllipticCurvePublicKey):
            key.verify(value, signed, ec.ECDSA(algorithm))
        elif isinstance(key, rsa.RSAPublicKey):
            required_mask_hash = None if any_mask else algorithm
            scheme = _padding(signer["signature_algorithm"], required_mask_hash)
            key.verify(value, signed, scheme, algorithm)
        else:
            return False
    except (InvalidSignature, UnsupportedAlgorithm, *MALFORMED):
        return False
    return True


def _padding(stated: Any, mask_hash: hashes.HashAlgorithm | None) -> padding.AsymmetricPadding:
    """Return the RSA padding that a signature states. A `mask_hash` overrides the stated one."""
    if stated["algorithm"].native != "rsassa_pss":
        return padding.PKCS1v15()
    if mask_hash is None:
        mask_function = stated["parameters"].native["mask_gen_algorithm"]
        mask_hash = _MASK_HASHES[mask_function["parameters"]["algorithm"]]
    return padding.PSS(padding.MGF1(mask_hash), padding.PSS.AUTO)
