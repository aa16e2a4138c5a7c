"""Dates in their usual spellings. Day and month are never guessed."""

import re
from collections.abc import Iterable
from datetime import datetime

from dateutil import parser

from .errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
NUMERIC_DATE = re.compile(r"(\d{1,4})[./-] ?(\d{1,2})[./-] ?(\d{1,4})(?:[ T,]+(.+))?")
SECONDS_PER_DAY = 86_400


def days(texts: Iterable[str], order: str | None) -> dict[str, float]:
    """Map each text that is a date to days since 1970, reading them all in one order."""
    readings = {text: _readings(text) for text in set(texts) if text}
    dates = {text: found for text, found in readings.items() if found}
    orders = [order] if order else [o for o in ORDERS if all(o in d for d in dates.values())]
    if not orders:
        raise InputError(
            "The dates do not all follow one order of day and month. "
            "Correct them, or give --date-order to find the rows at fault."
        )
    for text in sorted(dates):
        if len({dates[text][o] for o in orders if o in dates[text]}) > 1:
            raise InputError(
                f"The date '{text}' can be read in more than one way. "
                f"Give --date-order {' or '.join(orders)}."
            )
    return {
        text: (found[orders[0]] - datetime(1970, 1, 1)).total_seconds() / SECONDS_PER_DAY
        for text, found in dates.items()
        if orders[0] in found
    }


def _readings(text: str) -> dict[str, datetime]:
    """The date that `text` means under each order that can read it."""
    numeric = NUMERIC_DATE.fullmatch(text)
    if numeric is None or len(numeric[1]) == 4:
        date = _parse(text)
        return dict.fromkeys(ORDERS, date) if date else {}
    found = {}
    for order in ORDERS:
        part = dict(zip(order, numeric.groups(), strict=False))
        year = (
            int(part["y"])
            if len(part["y"]) > 2
            else parser.parserinfo().convertyear(int(part["y"]))
        )
        if len(part["d"]) <= 2 and len(part["y"]) in (2, 4) and int(part["m"]) <= 12:
            date = _parse(f"{year:04}-{part['m']}-{part['d']} {numeric[4] or ''}")
            if date:
                found[order] = date
    return found


def _parse(text: str) -> datetime | None:
    """Parse a date that spells out its year, month and day."""
    try:
        # Two defaults expose any part that the parser would otherwise invent.
        first, second = (
            parser.parse(text, default=default, ignoretz=True)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
    except (ValueError, OverflowError):
        return None
    year_first = re.match(r"\d{4}[./-](\d{1,2})[./-]", text)
    swapped = year_first is not None and int(year_first[1]) != first.month
    return first if first == second and not swapped else None
