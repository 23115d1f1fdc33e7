"""Who is to be credited for a dataset's data, and under which licence."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from zdsub.catalog.base import Section, as_list

MAX_CREDITS = 10
LONGEST_CREDIT, LONGEST_LICENCE = 300, 100  # characters, since they stand under every figure
LONGEST_SOURCE = 1000


def _one_line(most: int) -> AfterValidator:
    def check(text: str) -> str:
        line = " ".join("".join(each if each.isprintable() else " " for each in text).split())
        if not line:
            raise ValueError("is empty: give it some text, or remove it.")
        if len(line) > most:
            raise ValueError(f"has {len(line):,} characters, and the most is {most:,}.")
        return line

    return AfterValidator(check)


class Credit(Section):
    """Figures show `credit` and `licence`. `source` records where the data came from."""

    source: Annotated[str, _one_line(LONGEST_SOURCE)] | None = None
    licence: Annotated[str, _one_line(LONGEST_LICENCE)] | None = None
    credit: Annotated[str, _one_line(LONGEST_CREDIT)]

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, entry: Any) -> Any:
        return {"credit": entry} if isinstance(entry, str) else entry


Credits = Annotated[tuple[Credit, ...], BeforeValidator(as_list), Field(max_length=MAX_CREDITS)]


def credit_line(credits: Iterable[Credit]) -> str:
    """Such as "NOAA NCEI; ECMWF open data (CC BY 4.0)", without repeats."""
    texts = (f"{each.credit} ({each.licence})" if each.licence else each.credit for each in credits)
    return "; ".join(dict.fromkeys(texts))
