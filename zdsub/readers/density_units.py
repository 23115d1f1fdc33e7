"""The units of gridded lightning: a count, or a density over some area and time."""

import re
import unicodedata
from typing import NamedTuple

from zdsub.epochs import SECONDS_PER_DAY, SECONDS_PER_HOUR
from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy, Setting

_KM2 = {"km|kilomet(?:er|re)s?": 1.0, "m|met(?:er|re)s?": 1e-6, "mi|miles?": 2.589988}
_SECONDS = {
    "s|secs?|seconds?": 1,
    "mins?|minutes?": 60,
    "h|hrs?|hours?": SECONDS_PER_HOUR,
    "d|days?": SECONDS_PER_DAY,
    "months?|mon": 2_629_800,
    "a|y|yrs?|years?|annum": 31_557_600,
}
_NUMBER = r"(?:(?<=[/(]) ?(\d+(?:\.\d+)?) ?)?"
_WITHOUT_SIZE = re.compile(
    r"nominal [^/]* pixel|\b(flash(es)?|fl|strokes?|strikes?|events?|counts?|numbers?|num|nb|n|of"
    r"|lightning|cg|total|none|dimensionless|unitless|numeric|1|(grid ?)?(cell|box|point)|pixel"
    r"|(time ?)?step)\b(-1)?|\)-1|[-\s/()#.*]"
)

EXAMPLE_UNITS = Setting("units", "km-2 min-1")


class Density(NamedTuple):
    """The area and the time that a value is for. None stands for its own cell, or time step."""

    km2: float | None
    seconds: float | None

    @classmethod
    def parse(cls, units: str) -> "Density":
        """From such as "strokes km-2 d-1" or "flashes/100km²/year".

        Areas and times can only divide a count, so how the division is written does not matter.
        """
        text = unicodedata.normalize("NFKC", units).lower().replace("−", "-").replace("_", " ")
        text = re.sub(r"\*\*|[\^{}]", "", text).replace("per ", "/")
        text = re.sub(r"\b(?:square|sq)\.? ?([a-z]+)", r"\g<1>2", text)
        sizes: list[float | None] = []
        for table, power in ((_KM2, "-?2"), (_SECONDS, "(?:-1)?")):
            sizes.append(None)
            for names, size in table.items():
                if found := re.search(rf"{_NUMBER}(?<![a-z])(?:{names}){power}(?![\w-])", text):
                    sizes[-1], text = size * float(found[1] or 1), text.replace(found[0], " ", 1)
                    break
        if _WITHOUT_SIZE.sub("", text) or 0 in sizes:
            raise InputError(
                Notice(
                    "not_a_count",
                    f"its units, '{units}', are not those of a count or a density of events, such "
                    "as '1' or 'km-2 d-1'.",
                    Remedy("Name another ", Setting("variable"), "."),
                    Remedy(
                        "If only the units are wrong, give others, such as ", EXAMPLE_UNITS, "."
                    ),
                )
            )
        return cls(*sizes)
