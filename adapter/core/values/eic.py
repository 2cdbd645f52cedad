"""Validation of Energy Identification Codes (EICs), which name every party and area."""

from functools import lru_cache

from stdnum.eu import eic

EIC_ALPHABET = frozenset("0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-")
EIC_LENGTH = 16


@lru_cache(maxsize=8192)
def eic_fault(code: str) -> str:
    """Return a message that says why the code is not a valid EIC, or "" if it is valid."""
    if len(code) != EIC_LENGTH or not EIC_ALPHABET.issuperset(code):
        return f"{code!r} is not an EIC: expected 16 capital letters, digits or hyphens"
    if eic.is_valid(code):
        return ""
    check = eic.calc_check_digit(code)
    # The check character follows from the first 15. If it works out as a hyphen, which is not
    # allowed there, then no valid EIC begins with those 15.
    expected = f"expected {check}" if check != "-" else "no code begins like this"
    return f"{code} is not a valid EIC: its check character is {code[-1]}, {expected}"
