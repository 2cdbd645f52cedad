import subprocess

import pytest

from adapter.archive import cms
from adapter.archive.certificates import as_pem
from adapter.archive.keys import load_keys
from tests.support.large_certificates import certificate, rsa_key

LIMIT = 1900
LONG_NAME = ",".join(f"OU=Department {n} of an authority with a long name" for n in range(40))


def test_a_signature_that_fits_is_left_as_it_is(tmp_path):
    signature = load_keys(tmp_path, "99XTSO-HU------Z").sign(b"content")
    assert cms.shortened(signature, LIMIT) == signature


@pytest.mark.parametrize(
    "options",
    [{}, {"with_key_id": False}, {"names": 200}, {"issuer": LONG_NAME}],
    ids=["plain", "no key id", "many names", "long issuer"],
)
def test_a_shortened_signature_holds_for_whoever_has_the_certificate(tmp_path, options):
    signer = certificate(**options)
    signature = cms.shortened(cms.sign(b"content", signer, rsa_key()), LIMIT)
    assert len(signature) <= LIMIT
    assert [cms.is_signed_by(text, signature, signer) for text in (b"content", b"other")] == [True, False]  # fmt: skip
    for name, content in ("p7s", signature), ("text", b"content"), ("pem", as_pem(signer).encode()):
        (tmp_path / name).write_bytes(content)
    command = (
        "openssl cms -verify -binary -inform DER -in p7s -content text -certfile pem -noverify"
    )
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)


def test_a_long_issuer_is_dropped_even_if_the_certificate_has_no_key_id():
    signer = certificate(issuer=LONG_NAME, with_key_id=False)
    signature = cms.shortened(cms.sign(b"content", signer, rsa_key()), LIMIT)
    assert len(signature) <= LIMIT and cms.is_signed_by(b"content", signature, signer)
