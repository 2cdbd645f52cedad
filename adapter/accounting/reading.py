"""What one of the node's own printed papers says, for a page that quotes it."""

import re
from html import unescape


def title_of(paper: bytes) -> str:
    found = re.search("<title>([^<]*)", paper.decode())
    return unescape(found[1]) if found else ""


def facts_of(memo: bytes) -> dict[str, str]:
    rows = re.findall("<tr><th>([^<]*)</th><td>([^<]*)</td>", memo.decode())
    return {unescape(name): unescape(fact) for name, fact in rows}
