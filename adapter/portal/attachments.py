"""Keeping a form's files while it is refused and corrected.

A browser never fills in a file input again, and the node keeps nothing of a refused form. So the
page carries each file in the value of a ticked checkbox, which the user may untick to drop it.
"""

from base64 import b64decode, b64encode
from collections.abc import Sequence

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.portal.forms import Form, Upload

_FIELD = "kept-"


def kept_files(form: Form) -> list[Upload]:
    """Return the files that came back in the checkboxes of `checkboxes_for`."""
    values = (text.partition(":") for name, text in form.fields.items() if name.startswith(_FIELD))
    try:
        return [Upload(name, b64decode(content, validate=True)) for content, _, name in values]
    except ValueError:
        raise Refusal(ReasonCode.UNREADABLE, "A file came back damaged; choose it again.") from None


def checkboxes_for(files: Sequence[Upload]) -> list[tuple[str, str, str]]:
    """Return the name, the value and the label of a checkbox for each file."""
    return [
        (f"{_FIELD}{n}", f"{b64encode(file.content).decode()}:{file.name}", file.name)
        for n, file in enumerate(files, 1)
    ]
