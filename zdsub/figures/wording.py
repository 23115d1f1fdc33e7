"""Words for a dataset that need no drawing library, which takes seconds to import."""

from collections.abc import Iterable
from typing import Final

from zdsub.catalog.credits import Credit, credit_line
from zdsub.voxels.dataset import Dataset

SIMULATED: Final = "Simulated data"
SIMULATED_TRAINING: Final = "Simulated training data"


class Footer(str):
    """It ends in its `credit`, which is all of it that the dashboard shows."""

    credit = ""


def credit_sentence(credits: Iterable[Credit]) -> str:
    line = credit_line(credits)
    return f"Data: {line.removesuffix('.')}." if line else ""


def footer(dataset: Dataset, settings: str = "") -> Footer:
    mark = SIMULATED if dataset.simulated else ""
    return footer_of([mark, source_text(dataset), settings], dataset.spec.credits)


def source_text(dataset: Dataset) -> str:
    return f"{dataset.name}: {dataset.title}" if dataset.title != dataset.name else dataset.name


def footer_of(parts: Iterable[str], credits: Iterable[Credit]) -> Footer:
    credit = credit_sentence(credits)
    text = Footer(" · ".join(filter(None, [*parts, "zdsub", credit])))
    text.credit = credit
    return text


def events_word(dataset: Dataset) -> str:
    """The plural of the dataset's word for an event."""
    return plural(dataset.spec.event_name)


def events_text(dataset: Dataset, number: int) -> str:
    """Such as "no strikes", "1 strike" or "1,200 strikes"."""
    word = dataset.spec.event_name if number == 1 else events_word(dataset)
    return f"{number:,} {word}" if number else f"no {word}"


def plural(word: str) -> str:
    if word.endswith(("s", "sh", "ch", "x")):
        return f"{word}es"
    return f"{word[:-1]}ies" if word.endswith("y") and word[-2:-1] not in "aeiou" else f"{word}s"
