"""The e-mail channel: notices to parties and alarms to the operator, through an SMTP relay."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime

import aiosmtplib

from adapter.archive.entry import Entry, Way
from adapter.core.engine.turn import Alarm
from adapter.core.values.calendar import local
from adapter.service.config.channel_settings import MailSection
from adapter.service.config.settings import Settings
from adapter.service.config.tls import client_context
from adapter.service.config.toml_files import read_text
from adapter.service.delivery.dispatch import Dispatcher
from adapter.service.delivery.failures import describe_failure
from adapter.service.delivery.mail_targets import EMAIL, MailTarget
from adapter.service.delivery.notices import Notice, alarm_notice, notice_of
from adapter.service.delivery.progress import Fault, Undelivered
from adapter.service.node import Node

TIMEOUT_SECONDS = 60
# SMTP reply codes from this one up are permanent failures. Lower ones are worth a retry.
FIRST_PERMANENT_CODE = 500
MAX_ATTACHED_BYTES = 2 << 20
MAX_SUBJECT_LENGTH = 200


def _one_line(text: str) -> str:
    """Return the text as one short, printable line that is safe to use as a mail header.

    `=?` is broken up, since the `email` package would decode it as an RFC 2047 encoded word.
    """
    printable = "".join(character if character.isprintable() else " " for character in text)
    return " ".join(printable.split()).replace("=?", "= ?")[:MAX_SUBJECT_LENGTH]


class Relay:
    """Composes e-mails, and sends them through the TSO's SMTP relay."""

    def __init__(self, settings: Settings, section: MailSection) -> None:
        self._section = section
        self._name = settings.node.name
        self._domain = section.sender.partition("@")[2]
        self._tls = (
            None if section.security == "none" else client_context(settings, "mail", section.ca)
        )
        self._password = None
        if section.password_file:
            self._password = read_text(settings.resolve(section.password_file)).rstrip("\n")

    def compose(self, target: MailTarget, entry: Entry, notice: Notice, attached: bytes) -> bytes:
        """Return the e-mail for a notice, with `attached` unless that is empty or too large."""
        message = EmailMessage(SMTP)
        message["From"] = self._section.sender
        message["To"] = ", ".join(target.addresses)
        message["Subject"] = _one_line(f"{notice.title} ({self._name})")
        message["Date"] = format_datetime(entry.stamp)
        # The id is the same on every attempt, so that the recipient's mailbox can drop duplicates.
        message["Message-ID"] = f"<{entry.number}.{entry.digest.hex()[:16]}@{self._domain}>"
        message["Auto-Submitted"] = "auto-generated"
        source = f"Entry {entry.number} in the journal of {self._name}, {local(entry.stamp)}."
        message.set_content(f"{notice.text}\n\n{source}\n", cte="quoted-printable")
        if 0 < len(attached) <= MAX_ATTACHED_BYTES:
            main, _, sub = entry.media_type.partition("/")
            message.add_attachment(attached, main, sub, filename=entry.file_name)
        return message.as_bytes()

    async def send(self, target: MailTarget, message: bytes) -> None:
        """Send the e-mail, and raise `Undelivered` unless it is accepted for all addresses."""
        section = self._section
        try:
            refused, _ = await aiosmtplib.send(
                message,
                sender=section.sender,
                recipients=target.addresses,
                hostname=section.host,
                port=section.port,
                username=section.username,
                password=self._password,
                local_hostname=self._domain,
                timeout=TIMEOUT_SECONDS,
                use_tls=section.security == "tls",
                start_tls=section.security == "starttls",
                tls_context=self._tls,
            )
            codes = {address: reply.code for address, reply in refused.items()}
        except aiosmtplib.SMTPRecipientsRefused as error:
            codes = {refusal.recipient: refusal.code for refusal in error.recipients}
        except aiosmtplib.SMTPDataError as error:
            # MESSAGE says that this e-mail will never be accepted, and UNCLEAR that it yet may be.
            fault = Fault.MESSAGE if error.code >= FIRST_PERMANENT_CODE else Fault.UNCLEAR
            raise Undelivered(str(error), fault) from None
        except (aiosmtplib.SMTPException, OSError) as error:
            raise Undelivered(describe_failure(error) or type(error).__name__) from None
        if codes:
            # `codes` has the reply code of each refused address; the others have the e-mail. `only`
            # limits further attempts to the addresses whose refusal is temporary. If all refusals
            # are permanent, the e-mail is given up, and `only` says who has not got it.
            to_retry = tuple(
                address for address, code in codes.items() if code < FIRST_PERMANENT_CODE
            )
            text = ", ".join(f"{code} for {address}" for address, code in codes.items())
            raise Undelivered(
                f"SMTP {text}",
                Fault.UNCLEAR if to_retry else Fault.MESSAGE,
                only=to_retry or tuple(codes),
            )


def check(settings: Settings) -> None:
    """Refuse to start if mail is configured but its password or CA file cannot be read."""
    if settings.file.mail:
        Relay(settings, settings.file.mail)


@asynccontextmanager
async def running(node: Node) -> AsyncIterator[None]:
    """Send e-mails while the context is open, if mail is configured."""
    if not (section := node.settings.file.mail):
        yield
        return
    relay = await asyncio.to_thread(Relay, node.settings, section)

    def compose(target: MailTarget, entry: Entry, body: bytes) -> bytes | None:
        """Return the e-mail for an outgoing document, or None if it calls for no notice."""
        document = node.message_io.codec.read(body).document
        notice = notice_of(document) if document else None
        return relay.compose(target, entry, notice, body) if notice else None

    async def notify(target: MailTarget, entry: Entry, body: bytes, _signature: bytes) -> None:
        """Mail the notice for an entry, if the entry calls for one."""
        if entry.direction is Way.OUT:
            message = await asyncio.to_thread(compose, target, entry, body)
        else:
            # Besides outgoing documents, the dispatcher passes on entries that raised alarms. Such
            # an entry may be a bid that is still secret, so its body is not attached.
            alarms = await node.view(lambda records: records.find(Alarm))
            notice = alarm_notice([alarm for alarm in alarms if alarm.entry == entry.number])
            message = relay.compose(target, entry, notice, attached=b"") if notice else None
        if message:
            await relay.send(target, message)

    async with Dispatcher(node, EMAIL, notify).running():
        yield
