"""Holds the sources' strength on a day, and follows its decay."""

import re
from dataclasses import dataclass
from datetime import date

from isofront_planning.errors import InputError

#: The calibration dose rate of the paper.
DEFAULT_DOSE_RATE = 3.0
#: Cobalt-60 has a half-life of 5.271 years.
_HALF_LIFE_DAYS = 5.271 * 365.25
#: Sources are replaced every five to seven years, so a longer span is a mistyped year.
_LONGEST_SPAN_YEARS = 15
#: A plan may be dated this long before new sources are calibrated. Longer is a mistyped date.
_LONGEST_LEAD_DAYS = 90
_RATE = re.compile(r"(\d+(?:[.,]\d*)?|[.,]\d+)\s*(?:gy\s*/\s*min)?\s*(?:@(.*))?", re.IGNORECASE)


@dataclass(frozen=True)
class Calibration:
    """The dose rate at the centre of the calibration sphere, with all sectors at 16 mm."""

    gy_per_min: float
    day: date

    def __post_init__(self) -> None:
        check_dose_rate(self.gy_per_min)

    def on(self, day: date) -> "Calibration":
        """Compute what the same sources give on another day."""
        days = (day - self.day).days
        if days < -_LONGEST_LEAD_DAYS:
            raise InputError(
                f"The calibration of {self.day} is {-days:,} days after the treatment on {day}. "
                "Check both dates."
            )
        if days > 365.25 * _LONGEST_SPAN_YEARS:
            raise InputError(
                f"{day} is over {_LONGEST_SPAN_YEARS} years from the calibration of {self.day}. "
                "Check both dates."
            )
        return Calibration(self.gy_per_min * 0.5 ** (days / _HALF_LIFE_DAYS), day)


def check_dose_rate(gy_per_min: float) -> None:
    """Refuse a dose rate that no unit has."""
    if not 0.1 <= gy_per_min <= 20:
        raise InputError(
            f"The dose rate is {gy_per_min} Gy/min. Give one from 0.1 to 20.",
            "dose_rate_gy_per_min",
        )


def parse_calibration(given: str | float, day: date) -> Calibration:
    """Read a text such as "2.8@2026-01-05". A rate without a date is that of `day`."""
    if not isinstance(given, str):
        return Calibration(float(given), day)
    if not (match := _RATE.fullmatch(given.strip())):
        raise InputError(
            f"{given!r} is not a dose rate. Give Gy/min, such as 2.8, or a calibration with its "
            "date, such as 2.8@2026-01-05."
        )
    rate = float(match[1].replace(",", "."))
    return Calibration(rate, day if match[2] is None else parse_date(match[2]))


def parse_date(given: str | date, field: str = "") -> date:
    """Read a date as YYYY-MM-DD. No other order is taken, since those differ by country."""
    text = str(given).strip()
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d( [\d:.]+)?", text):
            return date.fromisoformat(text[:10])
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a date. Write it as YYYY-MM-DD.", field)
