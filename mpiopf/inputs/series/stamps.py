"""What one cell says about a time. Nothing is guessed here: 01/02/2024 keeps all its readings."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

DAY = 24 * 60  # all times are in minutes

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa|mae", "apr|avr|abr", "may|mai|mag|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set",
    "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_FILLER = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so|st|nd|rd|th|of|de|at|t|he?|[年月日]"
)
_DATE_PART = re.compile(r"\d+|[^\W\d_]+")
_NUMERIC_DATE = re.compile(r"\d{4}([-./_ ])\d\d?\1\d\d?|\d\d?([-./_]) ?\d\d?\2 ?(\d\d){1,2}\.?")
_ZONE = r"(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?|[a-z*]{1,5}"
_AFTER_CLOCK = (
    rf" ?(?:(?P<half>[ap])\.?m\b\.?)? ?(?:[(\[]?(?P<zone>{_ZONE})[)\]]?)??(?:\[[\w/]+\])?"
    r"(?:(?P<end>(?: - | to | bis | ?[–—~] ?|/(?=\d{4}-)| ?- | -(?=\d\d?\D\d\d?\D\d\d\d)).*\d.*)"
    r"|,? (?P<date_after>\d.*))?"
)
_SECONDS = r"(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
_STAMPS = [
    re.compile(form + _AFTER_CLOCK)
    for form in (
        rf"(?P<date>)(?P<hour>\d{{1,5}})[:h](?P<minute>[0-5]\d){_SECONDS}",
        rf"(?P<date>.*?\d.*?)(?<!\d)(?P<hour>\d\d?)[:h](?P<minute>[0-5]\d){_SECONDS}",
        r"(?P<date>\d{8})[t:_ ]?(?P<hour>\d\d)(?P<minute>[0-5]\d)?(?P<second>[0-5]\d)?",
        r"(?P<date>|.* )(?P<hour>\d\d?)(?= ?[ap]\.?m\b)",
        r"(?P<date>\S*\d[-./]\S+?)(?:[ t_]| he? ?)(?P<hour>\d\d?)(?:\.?(?P<minute>[0-5]\d))?",
    )
]
_USUAL = re.compile(r"([\d./-]{8,10})[ t]([012]?\d:\d\d[^ ]*(?: [ap]m)?)( - [\d./-]{8,10} .*)?")
_HOUR_RANGE = re.compile(r"(\d\d?) ?h? ?[-–] ?(\d\d?) ?h?")
_EXCEL_DAY = re.compile(r"1900-01-(\d\d) ?|1899-12-3\d ?|(\d+) days?,? ")  # a clock past 24:00

_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11,
    "nzst": 12, "nzdt": 13, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6,
    "pst": -8, "pdt": -7,
}  # fmt: skip

Date = tuple[int, int, int]  # year (0 if none is written), month, day


class Stamp(NamedTuple):
    date: str  # as written; empty if there is none
    minute: float | None  # since midnight
    zone: str = ""
    is_interval: bool = False  # then this is its start


@lru_cache(maxsize=256)
def utc_offset(zone: str) -> int | None:
    """Of +01:00, UTC-5 or CEST; None for a mark such as DST, which gives none."""
    if number := re.fullmatch(r"(?:utc|gmt)? ?([+-])([01]?\d)(?::?([0-5]\d))?", zone):
        return int(number[1] + "1") * (60 * int(number[2]) + int(number[3] or 0))
    return 60 * _ZONE_HOURS[zone] if zone in _ZONE_HOURS else None


def month_number(word: str) -> int | None:
    plain = unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()
    return next((i + 1 for i, names in enumerate(_MONTHS) if re.match(names, plain)), None)


def _year(text: str) -> int:
    return int(text) + (0 if len(text) > 2 else 2000 if int(text) < 69 else 1900)


def _with_month_name(numbers: list[str], month: int, is_first: bool) -> tuple[Date, ...] | None:
    if len(numbers) == 1:
        return ((0, month, int(numbers[0])),) * 3 if len(numbers[0]) < 3 else None
    if len(numbers) != 2:
        return None
    a, b = numbers
    year_last, year_first = (_year(b), month, int(a)), (_year(a), month, int(b))
    if len(a) == 4:
        return (year_first,) * 3
    return year_last, year_last, year_last if is_first or len(b) == 4 else year_first


@lru_cache(maxsize=65_536)
def date_readings(text: str) -> tuple[Date, ...] | None:
    """The date with the day, the month and the year first, or None if the text is no date."""
    parts = [part for part in _DATE_PART.findall(text) if not _FILLER.fullmatch(part)]
    numbers = [part for part in parts if part.isdecimal()]
    if words := [part for part in parts if not part.isdecimal()]:
        month = month_number(words[0]) if len(words) == 1 else None
        return _with_month_name(numbers, month, parts[0] == words[0]) if month else None
    if len(numbers) == 1 and re.fullmatch(r"(19|20)\d{6}", numbers[0]):
        return ((int(numbers[0][:4]), int(numbers[0][4:6]), int(numbers[0][6:])),) * 3
    if len(numbers) == 2 and re.fullmatch(
        r"\d\d?(/\d\d?|\.\d\d?\.|-\d\d(?=[ t])|月\d\d?日)[ t]*", text
    ):
        a, b = map(int, numbers)
        return ((0, a, b),) * 3 if "月" in text else ((0, b, a), (0, a, b), (0, a, b))
    if len(numbers) != 3 or not (_NUMERIC_DATE.search(text) or "年" in text):
        return None
    a, b, c = map(int, numbers)
    if len(numbers[0]) == 4:
        return ((a, b, c),) * 3
    day_first, month_first = (_year(numbers[2]), b, a), (_year(numbers[2]), a, b)
    if "." in text:
        return (day_first,) * 3
    return day_first, month_first, (_year(numbers[0]), b, c) if len(numbers[2]) == 2 else day_first


def _stamp(found: dict[str, str | None]) -> Stamp | None:
    date, hour = found["date"] or found["date_after"] or "", int(found["hour"] or 0)
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"] == "p")
    seconds = float((found.get("second") or "0").replace(",", "."))
    minute = 60 * hour + int(found.get("minute") or 0) + seconds / 60
    if days := _EXCEL_DAY.fullmatch(date):
        date, minute = "", minute + DAY * int(days[1] or days[2] or 0)
    if date and (hour > 24 or not date_readings(date) or (found["date"] and found["date_after"])):
        return None
    return Stamp(date, minute, found["zone"] or "", bool(found["end"]))


@lru_cache(maxsize=4096)
def _read(text: str) -> Stamp | None:
    for form in _STAMPS:
        if (match := form.fullmatch(text)) and (stamp := _stamp(match.groupdict())):
            return stamp
    if (hours := _HOUR_RANGE.fullmatch(text)) and (int(hours[2]) - int(hours[1])) % 24 < 3:
        return Stamp("", 60 * int(hours[1]), is_interval=True)
    if days := _EXCEL_DAY.fullmatch(text):
        return Stamp("", DAY * int(days[1] or days[2] or 0))
    return Stamp(text, None) if date_readings(text) else None


def read_stamp(text: str) -> Stamp | None:
    """A date, a time of day, both, or an interval of them; None for anything else."""
    if len(text) > 100:
        return None
    text = text.lower()
    # Years of rows have few dates and fewer times of day, so these are read apart, and cached.
    if (parts := _USUAL.fullmatch(text)) and not _EXCEL_DAY.match(text):
        clock = _read(parts[2])
        if clock and not clock.date and date_readings(parts[1]):
            return Stamp(parts[1], clock.minute, clock.zone, clock.is_interval or bool(parts[3]))
    return _read(text)
