"""Dates with a time of day, as programs, people and spreadsheets write them."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta, timezone

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?"
    r"\s*(?:(?P<utc>z|utc|gmt)|[a-z]{2,4}t)?"
    r"\s*(?:(?P<sign>[+-])(?P<zone_hours>[01]?\d)(?::?(?P<zone_minutes>[0-5]\d))?)?$"
)
_FILLER = re.compile(
    r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|at|of)\b|(?<=\d)(?:st|nd|rd|th|t$)"
)
_DATE = re.compile(r"(\d{1,4}|[a-z]+)[-/.,\s]+(\d{1,2}|[a-z]+)[-/.,\s]+(\d{1,4})")
# A spreadsheet's cell without a date format shows days since this date: five digits, these days.
_SERIAL = re.compile(r"\d{5}[.,]\d+")
_SERIAL_EPOCH = datetime(1899, 12, 30)


def readings(text: str) -> dict[str, datetime]:
    """Return the local time as written, for each order of "d", "m" and "y" that makes it a date.

    A time that can be read in only one way, whatever its file's habit, has the single key "".
    The result is empty if `text` is not a date with a time of day.
    """
    text = text.lower().removeprefix("'").replace("\u2212", "-")
    if _SERIAL.fullmatch(text):
        seconds = round(float(text.replace(",", ".")) * timedelta(days=1).total_seconds())
        return {"": _SERIAL_EPOCH + timedelta(seconds=seconds)}
    clock = _CLOCK.search(text)
    if clock is None or (time := _time_of_day(clock)) is None:
        return {}
    date = _DATE.fullmatch(_FILLER.sub("", text[: clock.start()]).strip(" ,"))
    if date is None:
        return {}
    orders = _orders(date.groups())
    found = {}
    for order in orders:
        day = _day(dict(zip(order, date.groups(), strict=True)))
        if day is not None and day < datetime.max - time:
            found[order if len(orders) > 1 else ""] = (day + time).replace(tzinfo=_zone(clock))
    return found


def _time_of_day(clock: re.Match[str]) -> timedelta | None:
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", "."))
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    time = timedelta(hours=hour, minutes=minute, seconds=second)
    return time if minute < 60 and second < 61 and time <= timedelta(days=1) else None


def _zone(clock: re.Match[str]) -> timezone | None:
    if not clock["sign"]:
        return UTC if clock["utc"] else None
    offset = timedelta(hours=int(clock["zone_hours"]), minutes=int(clock["zone_minutes"] or 0))
    return timezone(offset if clock["sign"] == "+" else -offset)


def _orders(parts: tuple[str, ...]) -> tuple[str, ...]:
    if parts[0].isalpha():
        return ("mdy",)
    if len(parts[0]) == 4:
        return ("ymd",)
    if parts[1].isalpha():
        return ("dmy",)
    return ("dmy", "mdy") if len(parts[2]) == 4 else ("dmy", "mdy", "ymd")


def _day(parts: dict[str, str]) -> datetime | None:
    month, year = parts["m"], parts["y"]
    if len(month) >= 3:
        month = next((str(k) for k, name in enumerate(_MONTHS, 1) if name.startswith(month)), "")
    try:
        full_year = {2: "20" + year, 4: year}.get(len(year), "")
        return datetime(int(full_year), int(month), int(parts["d"]))
    except ValueError:
        return None
