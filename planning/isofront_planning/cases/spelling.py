"""Reads names and numbers as people type them."""

import re
import unicodedata

from isofront_planning.errors import InputError

NUMBER = r"[+-]?(?:\d+(?:[.,]\d+)?\.?|[.,]\d+)(?:e[+-]?\d+)?"
_DOSE = re.compile(rf"({NUMBER})\s*(c?gy|gray)?", re.IGNORECASE)


def loose(name: str) -> str:
    """Strip a name of its case and spaces, for comparing."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def parse_dose_gy(value: str | float, name: str) -> float:
    """Read a dose such as 12, "12,5", "12 Gy" or "1200 cGy"."""
    if not isinstance(value, str):
        return float(value)
    if not (match := _DOSE.fullmatch(value.strip())):
        raise InputError(
            f"The dose of {name!r} is {value!r}. Give a positive, finite number of Gy."
        )
    is_centigray = (match[2] or "").lower() == "cgy"
    if is_ambiguous(match[1], may_be_thousands=is_centigray):
        raise InputError(
            f"The dose of {name!r}, {value!r}, could have a decimal mark or a thousands separator. "
            "Write it in Gy with a decimal point, such as 12.5."
        )
    return float(match[1].replace(",", ".")) / (100 if is_centigray else 1)


def is_ambiguous(number: str, may_be_thousands: bool) -> bool:
    """Say whether a number's comma could separate thousands, or its point where those are usual."""
    return bool(
        re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}" if may_be_thousands else r"[1-9],\d{3}", number)
    )
