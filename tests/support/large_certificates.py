"""Signing certificates of the size that commercial authorities issue, and beyond."""

from datetime import UTC, datetime
from functools import cache

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa


@cache
def rsa_key():
    return rsa.generate_private_key(65537, 4096)


def certificate(subject="CN=node", issuer="CN=intermediate", names=1, with_key_id=True):
    """Return a certificate for `rsa_key` with so many alternative names. That key signs it too."""
    key = rsa_key()
    builder = x509.CertificateBuilder(
        x509.Name.from_rfc4514_string(issuer),
        x509.Name.from_rfc4514_string(subject),
        key.public_key(),
        x509.random_serial_number(),
        datetime(2000, 1, 1, tzinfo=UTC),
        datetime(2100, 1, 1, tzinfo=UTC),
    )
    hosts = [x509.DNSName(f"daemon-{n}.market.tso.example") for n in range(names)]
    builder = builder.add_extension(x509.SubjectAlternativeName(hosts), False)
    if with_key_id:
        builder = builder.add_extension(x509.SubjectKeyIdentifier(b"chosen by the issuer"), False)
    return builder.sign(key, hashes.SHA256())


def write_chain(folder, names):
    """Write one file with a certificate, two intermediate ones and the key, and return its path."""
    chain = (
        certificate(names=names),
        certificate("CN=intermediate", "CN=policy"),
        certificate("CN=policy", "CN=root"),
    )
    pem = serialization.Encoding.PEM
    key = rsa_key().private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path = folder / "chain.pem"
    path.write_bytes(b"".join(link.public_bytes(pem) for link in chain) + key)
    return path


def archive_table(chain):
    return f'[archive]\ncertificate = "{chain}"\nkey = "{chain}"\n'
