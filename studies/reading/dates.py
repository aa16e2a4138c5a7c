"""Dates in their usual spellings. The order of day, month and year is never guessed."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
from dateutil import parser

from ..errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
SECONDS_PER_DAY = 86_400
CLOCK = re.compile(
    r"(?:T|\bat\b|\s|^)\s*(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?m\b\.?)?"
    r"|(?<=\dT)\d{4}(?:\d\d)?)\s*(?:Z|UTC|GMT|[+-]\d\d:?\d\d)*",
    re.I,
)
# SAS joins the time to the date with a colon.
SAS_CLOCK = re.compile(r"(?<=[a-z]{3}\d{4}):", re.I)
FILLERS = {"st", "nd", "rd", "th", "of", "the"}
ENGLISH = parser.parserinfo()
LONGEST_STUDY = timedelta(days=90 * 365)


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
    chosen = {text: found[orders[0]] for text, found in dates.items() if orders[0] in found}
    short = [text for text, date in chosen.items() if str(date.year) not in text]
    if short and max(chosen.values()) - min(chosen.values()) > LONGEST_STUDY:
        raise InputError(f"The century of '{min(short)}' is unclear. Write years with four digits.")
    return {
        text: (date - datetime(1970, 1, 1)).total_seconds() / SECONDS_PER_DAY
        for text, date in chosen.items()
    }


def _readings(text: str) -> dict[str, datetime]:
    """The date that `text` means under each order that can read it."""
    text = SAS_CLOCK.sub(" ", text)
    clock = timedelta()
    if timed := CLOCK.search(text):
        try:
            midnight = datetime(2000, 1, 1)
            clock = parser.parse(f"2000-01-01T{timed[1]}") - midnight
        except ValueError:
            return {}
        text = f"{text[: timed.start()]} {text[timed.end() :]}"
    parts = [p for p in re.findall(r"\d+|[a-z]+", text.casefold()) if p not in FILLERS]
    weekdays = {ENGLISH.weekday(part) for part in parts} - {None}
    parts = [part for part in parts if ENGLISH.weekday(part) is None]
    found = {order: _date(parts, order) for order in ORDERS}
    valid = {o: d + clock for o, d in found.items() if d and weekdays <= {d.weekday()}}
    # A named month with a full year, or a full year in front, reads one way in every country.
    named = any(part.isalpha() for part in parts)
    leading = "ymd" in valid and "".join(parts).startswith(str(valid["ymd"].year))
    leading &= len(parts) > 0 and len(parts[0]) in (4, 8)
    if leading or (named and len(set(valid.values())) == 1):
        return dict.fromkeys(ORDERS, valid.get("ymd") or next(iter(valid.values())))
    if named and "dmy" in valid:
        valid["mdy"] = valid["dmy"]  # 01-Feb-20: both put the year last.
    return valid


def _date(parts: list[str], order: str) -> datetime | None:
    if len(parts) == 1 and len(parts[0]) in (6, 8):
        edges = np.cumsum([0, *(len(parts[0]) - 4 if letter == "y" else 2 for letter in order)])
        parts = [parts[0][start:stop] for start, stop in pairwise(edges)]
    if len(parts) != 3:
        return None
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        full = ENGLISH.convertyear(int(year)) if len(year) == 2 else int(year)
        date = datetime(full, ENGLISH.month(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return date if len(year) in (2, 4) and len(day) <= 2 and 1800 <= full < 2200 else None


def look_like_dates(texts: Iterable[str], order: str | None) -> bool:
    """Whether numbers such as 20200131 are all dates. Six digits count only with an order."""
    pattern = r"\d{6}|\d{8}" if order else r"\d{8}"
    filled = [text for text in texts if text]
    return bool(filled) and all(re.fullmatch(pattern, t) and _readings(t) for t in filled)
