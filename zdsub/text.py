"""Numbers, lists and names as they appear in messages and labels."""

from collections.abc import Iterable
from numbers import Real

_LONGEST_ITEM = 120  # characters: room for a file's path


def short_list(items: Iterable[object], most: int = 5) -> str:
    """Such as "a, b, c and 4 more"."""
    words = [shorten(str(item), _LONGEST_ITEM) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def shorten(text: str, most: int = 60) -> str:
    """A file's text made fit for a message: short, and without control characters."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:most])
    return f"{shown}…" if len(text) > most else shown


def argument_text(value: object) -> str:
    """A wrong argument as a message shows it: itself if it fits on a line, or else its type."""
    text = str(value) if isinstance(value, Real) else repr(value)
    if len(text) <= _LONGEST_ITEM and text.isprintable():
        return text
    return f"a value of type {type(value).__name__}"


def counted(number: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted_list(names: Iterable[str]) -> str:
    """'a', 'b' and 'c', each once."""
    *others, last = [f"'{name}'" for name in dict.fromkeys(names)]
    return f"{', '.join(others)} and {last}" if others else last


def sentence_case(text: str) -> str:
    """A Greek letter is a symbol, and keeps its case."""
    return text if "α" <= text[:1] <= "ω" else text[:1].upper() + text[1:]


def years_text(years: tuple[int, ...]) -> str:
    if len(years) > 1 and years[-1] - years[0] == len(years) - 1:
        return f"{years[0]}–{years[-1]}"
    return ", ".join(map(str, years))


def format_share(share: float) -> str:
    return f"{share * 100:.6g}%"


def format_degrees(number: float, axis: str) -> str:
    """Such as "2.5°E"; `axis` is "lon" or "lat"."""
    degrees = (number + 180) % 360 - 180 if axis == "lon" else number
    sides = "WE" if axis == "lon" else "SN"
    return f"{round(abs(degrees), 3):g}°{sides[int(degrees > 0)] if degrees else ''}"
