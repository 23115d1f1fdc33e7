"""Words for a dataset that need no drawing library, which takes seconds to import."""

from typing import Final

from zdsub.voxels.dataset import Dataset

SIMULATED: Final = "Simulated data"


def footer(dataset: Dataset, settings: str = "") -> str:
    source = f"{dataset.name}: {dataset.title}" if dataset.title != dataset.name else dataset.name
    parts = [SIMULATED if dataset.simulated else "", source, settings, "zdsub"]
    return " · ".join(part for part in parts if part)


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
