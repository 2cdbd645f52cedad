"""The shapes of a party's users, channels, formats, certificates and complaints."""

from datetime import datetime
from typing import Literal

from msgspec import Struct, field

from adapter.core.engine.party_codes import PartyCodes
from adapter.core.engine.senders import Role
from adapter.core.market.complaints import Complaint
from adapter.core.values.codes import Kind
from adapter.service.deciding.reply_formats import Profile


class PortalUser(Struct):
    name: str
    party: str
    role: Role
    added: datetime
    disabled: bool


class ChannelAddress(Struct):
    to: str


class PushChannel(ChannelAddress):
    own_ca: bool
    client_certificate: bool


class IecChannel(PushChannel):
    poll_seconds: float
    after: int | None


class FolderChannel(ChannelAddress):
    from_: str = field(name="from")
    names: str
    signatures: bool


class MailChannel(ChannelAddress):
    addresses: list[str]


class TypedChannel(ChannelAddress):
    types: dict[Kind, str]
    default_type: str | None


class PartyChannels(Struct):
    """A party's target on each channel, without secrets, or null where it has none."""

    party: str
    push: PushChannel | None
    folder: FolderChannel | None
    email: MailChannel | None
    amqp: TypedChannel | None
    endpoint_folder: TypedChannel | None = field(name="endpoint-folder")
    iec: IecChannel | None = field(name="504")
    mades: TypedChannel | None
    queue: ChannelAddress | None = field(name="504-queue")


class PartyFormats(Struct):
    """The fixed `profile`, if there is one, and the format that each kind of document gets."""

    party: str
    profile: Profile | None
    codes: PartyCodes
    formats: dict[Kind, str]


class CertificateFacts(Struct):
    subject: str
    sha256: str
    not_before: datetime
    not_after: datetime


class NodeCertificate(CertificateFacts):
    """A certificate that the node has signed under, until the next one's `from_entry`."""

    from_entry: int
    pem: str


class PartySigning(Struct):
    party: str
    certificates: list[CertificateFacts]
    required: bool
    enveloped: bool


class ComplaintState(Complaint, frozen=True, kw_only=True):
    """A complaint, and how it stands."""

    state: Literal["open", "overdue", "answered"]
