"""A day that traders dispute, and helpers to query, export, verify and falsify a `Desk`'s archive."""

import asyncio
import io
import json
import os
import shutil
import subprocess
import zipfile
from datetime import UTC, date, datetime
from hashlib import sha256

import pytest
from click.testing import CliRunner
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding
from msgspec.structs import asdict, replace

from adapter.archive.bundle import Bundle, BundleWriter
from adapter.archive.entry import Way
from adapter.archive.keys import read_signer
from adapter.cli.demo.sandbox import invented_eic
from adapter.cli.main import main
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import setup_of
from adapter.core.market.parties import RegisterParty
from adapter.service.deciding.journal_writer import JournalWriter
from adapter.service.evidence.check import check_bundle
from adapter.service.evidence.export import evidence
from adapter.service.replay.audit import Audit
from adapter.service.workers.reading import PackedReading
from adapter.store import journal, tables
from adapter.store.packing import pack
from tests.support.market import (
    DAILY,
    TUESDAY,
    A,
    B,
    C,
    X,
    bids,
    cai_for,
    capacity,
    line,
    neighbour_schedule,
    nomination,
)

AUDITOR = invented_eic("audit")
CAI = {party: cai_for(DAILY, party) for party in (A, B, C)}


def with_auditor(node):
    node.act(RegisterParty(eic=AUDITOR, name="Regulator", role=Role.AUDITOR))
    return node


def place_bids(node):
    """100 MW: A asks 60 at 9 EUR; B 22 and then C 30, both at 5 EUR. So C gets 18."""
    with_auditor(node).send(capacity(100))
    node.at("09:00")
    node.bid = {A: node.send(bids(A, (60, 9))).entry, B: node.send(bids(B, (22, 5))).entry}
    node.at("09:58:30")
    node.bid[C] = node.send(bids(C, (30, 5))).entry
    return node


def play_the_day(node):
    """B bids again too late. C nominates 25 MW, and its partner abroad 20."""
    place_bids(node).at("10:00")
    node.late = node.offer(bids(B, (22, 50), revision=2)).entry
    node.nominated = node.send(nomination(C, line("s", C, X, CAI[C], 25))).entry
    node.at("14:30")
    node.closing = node.send(neighbour_schedule(node.now, line("1", C, X, CAI[C], 20))).entry
    return node


def settled(desk, coroutine):
    """Run a service's coroutine to its end, and return its result.

    A `Desk` has no thread that decides what the service journals, so that is done here.
    """

    async def run():
        task = asyncio.ensure_future(coroutine)
        while not (await asyncio.wait([task], timeout=0.005))[0]:
            desk.node.pipeline.advance()
        return task.result()

    return asyncio.run(run())


def ask(desk, service, who, *arguments):
    """Call a service function as the party `who`."""
    return settled(desk, service(desk.node, desk.principal(who), *arguments))


def export(desk, who, day=TUESDAY, party="", border=""):
    border = border or desk.node.settings.file.borders[0].name
    with ask(desk, evidence, who, border, day, party).file as file:
        return file.read()


def checked(desk, bundle, certificate=None):
    return check_bundle(Bundle(io.BytesIO(bundle)), certificate or desk.node.keys.certificate)


def files_of(bundle):
    with zipfile.ZipFile(io.BytesIO(bundle)) as zipped:
        return {name: zipped.read(name) for name in zipped.namelist()}


def zip_of(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, body in files.items():
            zipped.writestr(name, body)
    return content.getvalue()


def audit(desk, day=None):
    return desk.read(
        lambda c: list(map(str, Audit(c, desk.node.message_io, day).run().differences))
    )


def rewrite_history(desk, change):
    """Rewrite and re-sign the journal, as a dishonest holder of the node's keys could.

    `change` edits the list of [entry, body]. A message's bytes and stamp are edited in its receipt.
    """
    keys = desk.node.keys
    with desk.node.database.write() as connection:
        stored = list(journal.whole_log(connection))
        log = [[row.entry, row.body] for row in stored]
        change(log)
        for table in (
            tables.entry,
            tables.content,
            tables.reading,
            tables.accepted,
            tables.checkpoint,
        ):
            connection.execute(table.delete())
        filed = [row._asdict() for row in connection.execute(tables.tag.select())]
        connection.execute(tables.tag.delete())
        writer, written = JournalWriter(connection, keys, desk.entropy), {}
        for entry, body in log:
            fields = asdict(entry)
            for name in (
                "number",
                "size",
                "salt",
                "digest",
                "signature_digest",
                "receipt",
                "dated",
                "reading_digest",
            ):
                del fields[name]
            signature, reading = (
                stored[entry.number - 1].signature,
                stored[entry.number - 1].reading,
            )
            if entry.direction is Way.OUT and sha256(body).digest() != entry.digest:
                signature = keys.sign(body)
            tags = [row["tag"] for row in filed if row["number"] == entry.number]
            if entry.receipt:
                read = PackedReading(pack(reading), sha256(reading).digest(), 0)
                receipt = written.get(entry.receipt) or replace(entry, number=entry.receipt)
                fields["stamp"] = receipt.stamp
                writer.append_decision(receipt, read if reading else None, tags=tags, **fields)
            else:
                written[entry.number] = writer.append(
                    body, signature=signature, tags=tags, **fields
                )
        writer.seal(connection, desk.now)
    (desk.node.settings.data / "reached.json").unlink()
    desk.expect_failures = True
    desk.restart()


def edit(number, old=b"", new=b"", **fields):
    """Return a `change` for `rewrite_history` that replaces bytes or fields of one entry."""

    def change(log):
        entry, body = log[number - 1]
        assert old in body
        log[number - 1] = [replace(entry, **fields), body.replace(old, new)]

    return change


def configure_archive(config, **values):
    rows = "".join(f"{name} = {value!r}\n" for name, value in values.items())
    config.write_text(f"{config.read_text().partition('[archive]')[0]}[archive]\n{rows}")


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def tool(folder, words, check=True):
    """Run an external program such as openssl, and return whether it succeeded."""
    name = words.split()[0]
    if not shutil.which(name):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    done = subprocess.run(words.split(), cwd=folder, capture_output=True, text=True, timeout=60)
    assert not (check and done.returncode), done.stderr
    return done.returncode == 0


def make_certificate(folder, name, kind="ec", days=36500, more="-nodes"):
    """Write NAME.pem and NAME.key with openssl, and return the certificate."""
    key = "rsa:2048" if kind == "rsa" else "ec -pkeyopt ec_paramgen_curve:P-256"
    files = f"-keyout {name}.key -out {name}.pem"
    tool(folder, f"openssl req -x509 -newkey {key} {files} -days {days} -subj /CN={name} {more}")
    if more == "-nodes":
        _backdate(folder / f"{name}.pem", folder / f"{name}.key")
    return (folder / f"{name}.pem").read_text()


def _backdate(pem, key_file):
    """Make a certificate valid from 2020, since a sandbox clock may be behind the real one."""
    made, key = read_signer(pem.read_bytes(), key_file.read_bytes())
    validity = datetime(2020, 1, 1, tzinfo=UTC), made.not_valid_after_utc
    builder = x509.CertificateBuilder(
        made.issuer, made.subject, made.public_key(), made.serial_number
    )
    builder = builder.not_valid_before(validity[0]).not_valid_after(validity[1])
    for extension in made.extensions:
        builder = builder.add_extension(extension.value, extension.critical)
    pem.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(Encoding.PEM))


def assert_all_verifies(desk, days=None):
    """Assert that the audit and the evidence of `days` show no difference.

    By default these are the last three days that a party's message or an action concerns.
    """
    assert audit(desk) == []
    if days is None:
        query = "SELECT DISTINCT tag FROM tag JOIN entry USING (number) WHERE seal = '' AND (direction = 'in' OR kind = 'action')"
        tags = desk.read(lambda connection: connection.exec_driver_sql(query).scalars().all())
        days = [date.fromisoformat(tag[4:]) for tag in sorted(tags) if tag.startswith("day:")][-3:]
    setup = desk.view(setup_of)
    first_border = (*setup.former_borders, *setup.borders)[0].name
    for day in days:
        found = checked(desk, export(desk, desk.eic, day, border=first_border)).replayed
        assert (list(map(str, found.differences)), found.decisions > 0) == ([], True), day


def verify(node, content, *options):
    folder = node.config.parent
    (folder / "proof").write_bytes(content)
    (folder / "node.pem").write_bytes(node.node.keys.certificate_pem)
    return command("verify", folder / "proof", "--certificate", folder / "node.pem", *options)


def reissued(node, bundle, part_of=lambda entry, part: part, files=lambda files: None):
    """The bundle as the holder of the keys might issue it, with other parts or other files."""
    opened, content = Bundle(io.BytesIO(bundle)), io.BytesIO()
    others = {name: opened.read(name) for name in opened.manifest.files}
    files(others)
    with zipfile.ZipFile(content, "w") as zipped:
        writer, items = BundleWriter(zipped), []
        for item, (entry, part) in zip(opened.manifest.entries, opened.entries(), strict=True):
            if new := part_of(entry, part):
                items.append(replace(item, part=new))
            if new in ("day", "context"):
                writer.add_entry(entry, new, *opened.content_of(entry, part))
        for name, body in others.items():
            writer.add_file(name, body)
        writer.finish(replace(opened.manifest, entries=tuple(items)), node.node.keys)
    return content.getvalue()


def changing_state(change):
    def rewrite(files):
        for name in [name for name in files if name.startswith("state/")]:
            state = json.loads(files[name])
            change(state)
            files[name] = json.dumps(state).encode()

    return rewrite
