"""Reading text back from the HTML that `rendering` wrote, for pages that quote it."""

import re
from html import unescape


def title_of(paper: bytes) -> str:
    """Return the title of a bill or memo that was rendered as HTML."""
    found = re.search("<title>([^<]*)", paper.decode())
    return unescape(found[1]) if found else ""


def facts_of(memo: bytes) -> dict[str, str]:
    """Return the rows of a memo that was rendered as HTML, as a value for each label."""
    rows = re.findall("<tr><th>([^<]*)</th><td>([^<]*)</td>", memo.decode())
    return {unescape(label): unescape(value) for label, value in rows}
