"""Reading the certificates and proofs that a command is given."""

from pathlib import Path

import click
from cryptography import x509

from adapter.archive.bundle import Bundle
from adapter.archive.certificates import read_certificate
from adapter.archive.checkpoint import Checkpoint
from adapter.archive.proofs import MAX_PROOF_BYTES, Head, Unproven, decode
from adapter.archive.verifier import Damage
from adapter.cli.output import printable


def read_small_file(path: Path) -> bytes:
    """Return a file's bytes, and refuse a file that is too large to be a proof or a certificate."""
    with path.open("rb") as file:
        content = file.read(MAX_PROOF_BYTES + 1)
    if len(content) > MAX_PROOF_BYTES:
        raise click.ClickException(f"{path} has more than {MAX_PROOF_BYTES:,} bytes, the limit.")
    return content


def read_certificate_file(path: Path) -> x509.Certificate:
    try:
        return read_certificate(read_small_file(path))
    except ValueError as error:
        raise click.ClickException(f"{path}: {error}.") from None


def is_json(path: Path) -> bool:
    """Whether the file begins as a JSON object, as a receipt does, and so is no zipped bundle."""
    with path.open("rb") as file:
        return file.read(100).lstrip().startswith(b"{")


def read_checkpoint_file(path: Path) -> Checkpoint:
    """Return the checkpoint in a saved checkpoint, a receipt or an evidence bundle."""
    try:
        with path.open("rb") as file:
            # Each of the three holds a `Head`: a checkpoint with the keys that it is signed by. The
            # argument "it" is what an error message calls the file.
            head = (
                decode(read_small_file(path), Head, "it")
                if is_json(path)
                else Bundle(file).manifest
            )
        head.keys_by_entry()  # called only for its checks, which raise
    except (Unproven, Damage) as fault:
        raise click.ClickException(printable(f"{path} holds no checkpoint: {fault}.")) from None
    return head.checkpoint
