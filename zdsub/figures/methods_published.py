"""The paper's published comparison, and a guide to its methods. Nothing here is computed."""

from collections.abc import Mapping

import pandas as pd

from zdsub.analysis.comparison import COMPARED_METHODS
from zdsub.figures.base import Table
from zdsub.model.options import METHODS

CITATION = "Coeurjolly, Espinasse, Fougères and Ribatet, arXiv:2403.11564, section 6.2"

_PI0 = ("100%", "10%", "1%", "0.1%")
# For each measure, a line for each π₀ with a value for each of COMPARED_METHODS.
_SUMMER = {
    "AUC": (
        "89.7 89.6 89.9 89.8",
        "89.7 89.6 89.9 89.8",
        "89.7 89.6–89.5 89.9 89.8",
        "89.1–89.3 89.8 89.1 89.7–89.8",
    ),
    "PPV": (
        "12.9 13 12.2 12.5",
        "12.3 13.2 11.3 12.5",
        "11.1–11 13.4–13.5 9.8–9.9 12.8–12.5",
        "9.1–9.4 12.9–12.8 8.7 11.9–12.6",
    ),
    "WW": (
        "8.1 6.4 3.5 3.2",
        "9.4–9.3 5.8–5.9 4.9 3.2",
        "11.9–12.1 12–12.2 9–8.6 3.2–3.1",
        "13.2–12.8 5.2–5 19.7–18.5 4.5–3.1",
    ),
    "Seconds per bag": ("58 98 47 46", "6 23 5 6", "1 6 2 2", "1 3 1 1"),
}
_WINTER = {
    "AUC": (
        "93.1 93.2 93.3 93.3",
        "93.1 93.2 93.3 93.3",
        "93 93.2–93.1 93.2 93.2–93.3",
        "92–92.4 92.7–93.4 92.9 92.9–93.4",
    ),
    "PPV": (
        "2 2.1 2.3 2.3",
        "2 2.1 2.3 2.3",
        "2 2.1 2.2 2.2–2.3",
        "1.3–1.6 2–2.1 1.8–1.9 2–2.3",
    ),
    "WW": (
        "58.8 58.8 42.4 42.4",
        "57.5–58.9 57.4–58.4 43.5–42.7 42.7–41.4",
        "61.8–65.6 51.3–53.3 48–45.2 39.7–42.6",
        "40.3–53.9 38.8–47.2 40.2–45 25.8–41.9",
    ),
    "Seconds per bag": ("86 127 85 76", "7 11 7 6", "0.9 2 0.6 0.6", "0.3 0.5 0.1 0.1"),
}
_GUIDE = {
    "pl": (
        "None with enough data",
        "Still unbiased",
        "The first choice. It is the most precise when all voxels are kept. A smaller π₀ "
        "estimates the same coefficients, with more noise. It needs about 100 empty voxels per "
        "coefficient.",
    ),
    "wclrl": (
        "None with enough data",
        "Still unbiased",
        "A second opinion. On large, sparse data it varies less between subsamples than pl. But if "
        "the model is only roughly right, its answer shifts with π₀.",
    ),
    "clrl": (
        "None with enough data",
        "Still unbiased",
        "The same estimate as wclrl, with one row for each event. Use it to check other software.",
    ),
    "brl_cloglog": (
        "None if events are independent",
        "Predicts too few events",
        "When you know only whether a voxel had events, or want only to rank voxels.",
    ),
    "brl_logit": (
        "Biased unless nearly all voxels are empty",
        "Predicts too few events",
        "To compare with an ordinary logistic regression. Not for counts.",
    ),
}


def _published(name: str, when: str, blocks: Mapping[str, tuple[str, ...]], remark: str) -> Table:
    rows = [
        [measure, pi0, *line.split()]
        for measure, lines in blocks.items()
        for pi0, line in zip(_PI0, lines, strict=True)
    ]
    return Table(
        name=f"published-{name}",
        title=f"Published in the paper, not computed here: {name}, {when} UTC",
        caption=f"From {CITATION}: observed French lightning in 2015, which zdsub does not have, "
        "and the authors' own times in R. Scores × 100. Where there are two numbers, they are for "
        f"1 and 10 bags. {remark}",
        footer=f"Published by {CITATION}. Not a result of zdsub",
        rows=pd.DataFrame(rows, columns=["Measure", "π₀", *COMPARED_METHODS]),
        formats=dict.fromkeys(COMPARED_METHODS, ""),
    )


def published_tables() -> tuple[Table, Table]:
    slip = "The paper heads the third block PPV a second time; it is WW."
    return (
        _published("summer", "12–18", _SUMMER, "PPV by chance is 1.54."),
        _published("winter", "00–06", _WINTER, f"PPV by chance is 0.04. {slip}"),
    )


def method_guide() -> Table:
    return Table(
        name="method-guide",
        title="Which method to use",
        caption="Bias is that of the coefficients when the model is right. Lightning clusters "
        "strongly: one storm puts many strikes in one voxel.",
        footer="zdsub",
        rows=pd.DataFrame(
            [[method, METHODS[method], *words] for method, words in _GUIDE.items()],
            columns=["Method", "What it models", "Bias", "If events cluster", "When to use it"],
        ),
    )
