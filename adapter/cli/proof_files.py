"""Reading the certificates and proofs that a command is given."""

from pathlib import Path

import click
from cryptography import x509

from adapter.archive.bundle import Bundle
from adapter.archive.certificates import read_certificate
from adapter.archive.checkpoint import Checkpoint
from adapter.archive.proofs import MAX_PROOF_BYTES, Head, Unproven, decode
from adapter.archive.verifier import Damage
from adapter.cli.output import plain


def small_file(path: Path) -> bytes:
    with path.open("rb") as file:
        content = file.read(MAX_PROOF_BYTES + 1)
    if len(content) > MAX_PROOF_BYTES:
        raise click.ClickException(f"{path} has more than {MAX_PROOF_BYTES:,} bytes, the limit.")
    return content


def certificate_in(path: Path) -> x509.Certificate:
    try:
        return read_certificate(small_file(path))
    except ValueError as error:
        raise click.ClickException(f"{path}: {error}.") from None


def is_json(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(100).lstrip().startswith(b"{")


def checkpoint_in(path: Path) -> Checkpoint:
    """That of a saved checkpoint, a receipt or a bundle."""
    try:
        with path.open("rb") as file:
            head = decode(small_file(path), Head, "it") if is_json(path) else Bundle(file).manifest
        head.keys_by_entry()
    except (Unproven, Damage) as fault:
        raise click.ClickException(plain(f"{path} holds no checkpoint: {fault}.")) from None
    return head.checkpoint
