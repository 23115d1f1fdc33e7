"""The ways of writing a date and a time, as patterns over shapes.

A text's shape is the text with every digit turned into 9. A column has few shapes however long
it is, so each is matched once, and says where the digits of each field stand in all its rows.
"""

import re
import unicodedata
from functools import lru_cache

from zdsub.errors import InputError
from zdsub.notices import Notice, Setting

TO_SHAPE = bytes.maketrans(b"0123456789", b"9" * 10)

ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "ut": 0, "tu": 0, "wet": 0, "west": 1, "cet": 1}
ZONE_HOURS |= {"cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}

_LONGEST_DATE = 80  # Longer text is not worth matching.

_MONTHS = (
    "january janvier januar enero",
    "february fevrier februar febrero",
    "march mars marz marzo mrz",
    "april avril abril",
    "may mai mayo",
    "june juin juni junio",
    "july juillet juli julio",
    "august aout agosto",
    "september septembre septiembre",
    "october octobre oktober octubre",
    "november novembre noviembre",
    "december decembre dezember diciembre",
)

_NAME = r"(?P<name>[^\W9_]{3,10})\.?"
_WEEKDAY = r"(?:[^\W9_]{2,10}\.?,?\s+)"
_FRACTION = r"(?:[.,](?P<fraction>9+))?"
_HALF = r"(?P<half>[ap])\.?m\.?"
_ZONE = (
    rf"\s*(?P<zone>{'|'.join(ZONE_HOURS)})?"
    r"(?:\s*(?P<sign>[-+−])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?"
    r"(?: utc| ?\[[\w/+-]+\]| \([\w ]+\))?)?"
)
_GAP = r"(?:T|_|,?\s+(?:at\s+|à\s+|-\s+)?)"
# Not read: 14.30, which may be decimal hours, and 06:07.0, a spreadsheet's minutes and seconds.
_CLOCKS = (
    rf"{_GAP}(?P<hour>99?)[:h](?P<minute>99?)(?:[:m](?P<second>99?){_FRACTION}s?)?"
    rf"(?:\s*{_HALF})?{_ZONE}",
    rf"{_GAP}(?P<hour>99?)\.(?P<minute>99)\.(?P<second>99){_FRACTION}{_ZONE}",
    rf"{_GAP}(?P<hour>99)(?P<minute>99)(?:(?P<second>99){_FRACTION})?{_ZONE}",
    "",
)
_YEAR_FIRST = r"(?P<year>9999)[-/.](?P<month>99?)[-/.](?P<day>99?)"
_DAYS = (
    _YEAR_FIRST,
    # Which of `first` and `next` is the day is decided for the whole file.
    rf"{_WEEKDAY}?(?P<first>99?)[-/.] ?(?P<next>99?)[-/.] ?(?P<year>9999)",
    rf"{_WEEKDAY}?(?P<day>99?)(?:st|nd|rd|th|er|\.)?[-/ ]?{_NAME}[-/ ,]*(?P<year>9999|99)",
    rf"{_WEEKDAY}?{_NAME}[- ]+(?P<day>99?)(?:st|nd|rd|th)?[-, ]+(?P<year>9999)",
    rf"(?P<year>9999)[-/ ]{_NAME}[-/ ](?P<day>99?)",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)",
)
_DIGITS_ONLY = (
    r"(?P<year>9999)(?P<month>99)(?P<day>99)(?P<hour>99)"
    rf"(?:(?P<minute>99)(?:(?P<second>99){_FRACTION})?)?{_ZONE}"
)
_CODES = {
    "Y": "(?P<year>9999)",
    "y": "(?P<year>99)",
    "m": "(?P<month>99?)",
    "d": "(?P<day>99?)",
    "j": "(?P<ordinal>9{1,3})",
    "b": _NAME,
    "B": _NAME,
    "a": r"[^\W9_]+\.?",
    "A": r"[^\W9_]+",
    "H": "(?P<hour>99?)",
    "I": "(?P<hour>99?)",
    "M": "(?P<minute>99?)",
    "S": "(?P<second>99?)",
    "f": "(?P<fraction>9+)",
    "p": _HALF,
    "z": "",
    "Z": "",
    "%": "%",
}


@lru_cache(maxsize=4096)
def match_shape(shape: str, date_format: str | None) -> re.Match[str] | None:
    """Where the fields stand in texts of this shape, if it is a date."""
    if len(shape) > _LONGEST_DATE:
        return None
    matches = (re.fullmatch(form, shape, re.IGNORECASE) for form in _forms(date_format))
    return next(filter(None, matches), None)


def month_number(name: str) -> int:
    """1 to 12 from a name or its abbreviation in English, French, German or Spanish; else 0."""
    plain = unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode()
    found = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(known.startswith(plain) for known in names.split())
    ]
    return found[0] if len(found) == 1 else 0


@lru_cache(maxsize=32)
def _forms(date_format: str | None) -> list[str]:
    if date_format is None:
        return [day + clock for day in _DAYS for clock in _CLOCKS] + [_DIGITS_ONLY]
    own = _translate(date_format)
    forms = [own + _ZONE] if "<hour>" in own else [own + clock for clock in _CLOCKS]
    try:
        re.compile(forms[0])
    except re.error:
        raise _unusable(
            f"'{date_format}' gives a field twice, or minutes without an hour. "
            "%m is the month, and %M the minute."
        ) from None
    # Other files of the same dataset may be in ISO form, which needs no settling.
    return forms + [_YEAR_FIRST + clock for clock in _CLOCKS]


def _translate(date_format: str) -> str:
    parts = []
    expanded = date_format.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")
    for code, literal in re.findall(r"%-?(.)|(\s+|.)", expanded):
        if not code:
            shape = literal.encode().translate(TO_SHAPE).decode()
            parts.append(r"\s+" if literal.isspace() else re.escape(shape))
        elif code in _CODES:
            parts.append(_CODES[code])
            if code == "S" and "%f" not in expanded:
                parts.append(_FRACTION)
        else:
            raise _unusable(
                f"holds %{code}, which zdsub does not know. Use "
                f"{' '.join('%' + known for known in _CODES)}."
            )
    form = "".join(parts).removesuffix(r"\s+")
    if "<ordinal>" not in form and not ("<day>" in form and re.search("<month>|<name>", form)):
        raise _unusable(f"'{date_format}' needs a day (%d) and a month (%m; %M is the minute).")
    if "%I" in expanded and "%p" not in expanded:
        raise _unusable(f"'{date_format}' has %I without %p. Use %H, or add %p.")
    return form


def _unusable(fault: str) -> InputError:
    return InputError(Notice("unusable_date_format", Setting("date_format"), f" {fault}"))
