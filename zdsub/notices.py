"""Warnings and the texts of errors, as sentences that programs never need to read.

A `Notice` is a string, so it can be printed, listed and compared like any other. It also carries a
code and values, for code that must tell one from another, and it knows which of its words name a
`Setting`. Each interface has its own way to change a setting: a catalog key, a flag, a field of a
page. So each shows a notice through `worded`, which puts in its own terms and leaves out a `Remedy`
that it does not offer:

    Notice(
        "local_clock",
        f"'{column}' suggests a local clock.",
        Remedy("If so, set ", Setting("timezone"), "."),
        column=column,
    )

An f-string or `+` gives a plain string, which has lost all that. Use `prefixed`, or give the notice
as a part of another.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias


@dataclass(frozen=True)
class Setting:
    """Something that a user can set, by its catalog key or else its argument in Python.

    `value` is one to try, in plain JSON values. `text` is how it is written where no interface says
    otherwise, if that is not `name` or `name: value` between backticks.
    """

    name: str
    value: Any = None
    text: str = ""

    def __str__(self) -> str:
        if self.text:
            return self.text
        return f"`{self.name}`" if self.value is None else f"`{self.name}: {self.value}`"


def quoted_key(name: str, value: Any = None) -> Setting:
    """A setting that messages write as 'name' or 'name: value'."""
    written = str(value).lower() if isinstance(value, bool) else value
    return Setting(name, value, f"'{name}'" if value is None else f"'{name}: {written}'")


class Remedy:
    """Advice that is of use only where all of its settings can be changed.

    It follows what precedes it after a space, unless it starts with white space or punctuation.
    """

    def __init__(self, *parts: str | Setting) -> None:
        self.parts = parts


Part: TypeAlias = str | Setting | Remedy
Terms: TypeAlias = Callable[[Setting], str | None]
"""An interface's words for a setting, or None if it does not offer it."""


class Notice(str):
    """Its text is its parts joined up. `values` are plain JSON values."""

    code: str
    parts: tuple[Part, ...]
    values: Mapping[str, Any]

    def __new__(cls, code: str, /, *parts: Part, **values: Any) -> Self:
        flat = tuple(_flattened(parts))
        notice = super().__new__(cls, _join(flat, str)[0])
        notice.code, notice.parts, notice.values = code, flat, values
        return notice

    def __getnewargs_ex__(self) -> tuple[tuple, dict[str, Any]]:
        return (self.code, *self.parts), dict(self.values)

    def prefixed(self, *parts: Part) -> "Notice":
        """The same notice after some words, such as the name of the file that it is about."""
        return Notice(self.code, *parts, self, **self.values)

    def followed_by(self, *parts: Part) -> "Notice":
        return Notice(self.code, self, *parts, **self.values)

    def without_remedies(self) -> "Notice":
        kept = (part for part in self.parts if not isinstance(part, Remedy))
        return Notice(self.code, *kept, **self.values)

    def edited(self, edit: Callable[[str], str]) -> "Notice":
        """With `edit` applied to each run of plain words, as when a server hides its paths."""

        def each(part: Any) -> Any:
            if isinstance(part, Remedy):
                return Remedy(*map(each, part.parts))
            return edit(part) if isinstance(part, str) else part

        return Notice(self.code, *map(each, self.parts), **self.values)

    def to_json(self) -> dict[str, Any]:
        parts = [_part_to_json(part) for part in self.parts]
        return {"code": self.code, "parts": parts, "values": dict(self.values)}

    @classmethod
    def from_json(cls, content: Any) -> Self:
        """Raises ValueError unless it is what `to_json` gives."""
        match content:
            case {"code": str(code), "parts": list(parts), "values": dict(values)}:
                return cls(code, *map(_part_from_json, parts), **values)
        raise ValueError("a notice needs a code, parts and values")


def as_notice(text: str, code: str = "sentence") -> Notice:
    """A plain sentence, which names no setting and which no code tells apart, gets `code`."""
    return text if isinstance(text, Notice) else Notice(code, text)


def joined(separator: str, items: Iterable[str | Setting]) -> list[str | Setting]:
    """Like `str.join`, but as the parts of a notice."""
    return [part for item in items for part in (separator, item)][1:]


def combined(notices: Sequence[Notice]) -> Notice:
    """Several as one, which has the code and the values of the first."""
    return Notice(notices[0].code, *joined(" ", notices), **notices[0].values)


def worded(text: str, terms: Terms, otherwise: str = "") -> str:
    """A sentence in an interface's terms. `otherwise` follows if its closing advice is all gone."""
    if not isinstance(text, Notice):
        return text
    words, is_stuck = _join(text.parts, terms)
    return f"{words} {otherwise}" if is_stuck and otherwise else words


def _flattened(parts: tuple[Part, ...]) -> Iterator[Part]:
    for part in parts:
        yield from part.parts if isinstance(part, Notice) else [part]


def _join(parts: tuple[Part, ...], terms: Terms) -> tuple[str, bool]:
    """The text, and whether it ended in a remedy and all its remedies were left out."""

    def word(part: str | Setting) -> str | None:
        return terms(part) if isinstance(part, Setting) else part

    text, offered = "", []
    for part in parts:
        if not isinstance(part, Remedy):
            text += word(part) or str(part)  # a cause names its setting even where none is offered
            continue
        words = [word(each) for each in part.parts]
        offered.append(None not in words)
        if offered[-1]:
            advice = "".join(filter(None, words))
            runs_on = not text or advice.startswith((" ", "\n", ",", ";", ":"))
            text += advice if runs_on else f" {advice}"
    return text, bool(parts) and isinstance(parts[-1], Remedy) and not any(offered)


def _part_to_json(part: Part) -> Any:
    if isinstance(part, Remedy):
        return [_part_to_json(each) for each in part.parts]
    return dict(vars(part)) if isinstance(part, Setting) else str(part)


def _part_from_json(content: Any) -> Part:
    if isinstance(content, list):
        return Remedy(*map(_words_from_json, content))
    return _words_from_json(content)


def _words_from_json(content: Any) -> str | Setting:
    match content:
        case str():
            return content
        case {"name": str(name), "value": value, "text": str(text)}:
            return Setting(name, value, text)
    raise ValueError("a notice's parts are words, settings and remedies")
