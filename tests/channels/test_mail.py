from email import message_from_bytes, policy

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from adapter.cli.demo.sandbox import free_port
from tests.support.authority import Authority
from tests.support.daemons import eventually, post
from tests.support.market import HU, MONDAY, SHADOW, A, B, capacity, when


class Inboxes:
    def __init__(self):
        self.messages = []

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("gone@"):
            return "550 No such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        message = message_from_bytes(envelope.content, policy=policy.default)
        self.messages.append((envelope.rcpt_tos, message))
        return "250 OK"

    def of(self, address):
        return [message for recipients, message in self.messages if recipients == [address]]


def test_warnings_cancellations_and_alarms_reach_their_people(daemon, cleanup, tmp_path):
    authority, inboxes = Authority(tmp_path, "ca"), Inboxes()
    relay = Controller(
        inboxes,
        "127.0.0.1",
        free_port(),
        ready_timeout=60,
        server_hostname="relay",
        tls_context=authority.server("relay"),
        require_starttls=True,
        auth_required=True,
        authenticator=lambda *given: AuthResult(success=given[-1] == (b"tieline", b"hush")),
    )
    relay.start()
    cleanup.callback(relay.stop)
    (tmp_path / "password").write_text("hush\n")
    node = daemon(
        "ro-hu-shadow",
        tables=f'[mail]\nhost = "127.0.0.1"\nport = {relay.port}\nsender = "node@example.org"\n'
        f'ca = "{authority.path}"\nusername = "tieline"\npassword_file = "{tmp_path}/password"\n',
    )
    trader, _ = node.register(A, "A"), node.register(B, "B")

    def act(verb, **fields):
        node.operator.call("POST", f"/api/v1/actions/{verb}", fields)

    post(node.operator, capacity(100))
    act("warn-of-fallback", auction=SHADOW, reason="Before anyone listened.")
    for party, name in (A, "a"), (B, "gone"), (HU.tso, "desk"):
        addresses = {"addresses": [f"{name}@example.org"]}
        node.operator.call("PUT", f"/api/v1/parties/{party}/email", addresses)
    act("warn-of-fallback", auction=SHADOW, reason="Késik.\n.\nBcc: b@example.org")
    act("cancel-auction", auction=SHADOW, reason="No capacity.")
    act("raise-alarm", alarm="x\r\nBcc: =?utf-8?q?=0Ab?=", reason="Look <here>.")
    eventually(lambda: len(inboxes.of("a@example.org")) == 3)
    eventually(lambda: any("Bcc" in m["Subject"] for m in inboxes.of("desk@example.org")))

    warning, _, cancellation = inboxes.of("a@example.org")
    assert warning["Subject"] == f"Fallback warning: {SHADOW} (TSO HU)"
    assert "Késik.\r\n.\r\nBcc: b@example.org" in warning.get_body().get_content()
    assert cancellation["Subject"] == f"Auction cancelled: {SHADOW} (TSO HU)"
    (attached,) = cancellation.iter_attachments()
    entry = int(attached.get_filename().partition("-")[0])
    assert attached.get_content() == trader.fetch(f"/api/v1/archive/{entry}")
    (alarm,) = (m for m in inboxes.of("desk@example.org") if "undelivered" not in m["Subject"])
    assert (alarm["Subject"], alarm["Bcc"]) == ("Alarm: x Bcc: = ?utf-8?q?=0Ab?= (TSO HU)", None)

    def stuck():
        found = node.operator.call("GET", "/api/v1/deliveries")["deliveries"]
        return [delivery for delivery in found if delivery["set_aside"]]

    (gone,) = eventually(stuck)
    assert (gone["party"], "550 for gone@example.org" in gone["error"]) == (B, True)
    assert "hush" not in node.log.read_text()


@pytest.mark.slow
def test_a_refused_mail_blocks_no_other_and_a_busy_mailbox_alone_gets_it_later(daemon, cleanup):
    class Moody(Inboxes):
        # For the warnings of both directions, and twice for the cancellation.
        busy = 4

        async def handle_RCPT(self, server, session, envelope, address, options):
            if address.startswith("busy@") and self.busy:
                self.busy -= 1
                return "450 Try later"
            return await super().handle_RCPT(server, session, envelope, address, options)

        async def handle_DATA(self, server, session, envelope):
            if b"Subject: Fallback warning" in envelope.content:
                return "554 Looks like spam"
            return await super().handle_DATA(server, session, envelope)

    inboxes = Moody()
    relay = Controller(inboxes, "127.0.0.1", free_port(), ready_timeout=60, server_hostname="relay")
    relay.start()
    cleanup.callback(relay.stop)
    node = daemon(
        "ro-hu-shadow",
        tables=f'[mail]\nhost = "127.0.0.1"\nport = {relay.port}\nsender = "node@example.org"\n'
        'security = "none"\n',
    )
    node.register(A, "A")
    post(node.operator, capacity(100))
    for party, target in (
        (A, {"addresses": ["a@example.org", "busy@example.org"]}),
        (HU.tso, {"addresses": ["desk@example.org"], "finalised": True}),
    ):
        node.operator.call("PUT", f"/api/v1/parties/{party}/email", target)
    for verb in "warn-of-fallback", "cancel-auction":
        node.operator.call(
            "POST", f"/api/v1/actions/{verb}", {"auction": SHADOW, "reason": "Late."}
        )
    eventually(lambda: inboxes.of("busy@example.org"))
    for name in "a", "busy":
        (notice,) = inboxes.of(f"{name}@example.org")
        assert notice["Subject"].startswith("Auction cancelled")

    def subjects():
        return " ".join(message["Subject"] for message in inboxes.of("desk@example.org"))

    node.at(when(MONDAY, "15:30"))
    eventually(lambda: "Finalised schedule for 2027-01-12" in subjects())
    assert f"undelivered/email/{A}" in subjects()
