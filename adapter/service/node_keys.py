"""Which keys a node signs with."""

from adapter.archive.keys import Keys, load_keys
from adapter.service.errors import CannotStart
from adapter.service.settings import Settings


def node_keys(settings: Settings) -> Keys:
    try:
        return load_keys(settings.data / "keys", settings.node.eic)
    except (OSError, TypeError, ValueError) as error:
        raise CannotStart(f"{settings.data / 'keys'}: the keys cannot be read: {error}") from None
