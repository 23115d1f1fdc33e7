"""Comparing a result with the one that is kept in tests/data/golden."""

import json
import math
import os
import re

import pytest

from tests.support import DATA

GOLDEN = DATA / "golden"
RELATIVE = 1e-6  # another processor sums in another order
ABSOLUTE = 1e-12  # for what is zero but for rounding
ABSOLUTE_BY_PLACE = {
    r"\.(brier_)?skill$": 1e-7,  # a difference of near equals
    r"\.(storms|days)$": 5e-3,  # the dispersions, which a search finds on a flat likelihood
    r"total_(low|high)\.(weighted )?sum$": 2,  # with them, one interval may gain or lose an event
}
_MOST_SHOWN = 30
_ABSENT = "<absent>"


def assert_golden(name, found):
    """`found` is anything that JSON can hold."""
    path = GOLDEN / f"{name}.json"
    kept = json.loads(path.read_text("utf-8")) if path.exists() else _ABSENT
    lines = list(differences(kept, json.loads(json.dumps(found)), name))
    if lines and os.environ.get("ZDSUB_TEST_REWRITE"):
        path.write_text(_layout(found) + "\n", "utf-8", newline="\n")
    elif lines:
        heading = f"{len(lines)} differences from {path.name} (- kept, + found):"
        advice = "If they are meant, run this test with ZDSUB_TEST_REWRITE=1, and commit the file."
        pytest.fail("\n".join([heading, *lines[:_MOST_SHOWN], advice]), pytrace=False)


def differences(kept, found, place):
    """Floats may differ by rounding. Whole numbers and text may not."""
    if isinstance(kept, dict) and isinstance(found, dict):
        for key in kept | found:
            yield from differences(
                kept.get(key, _ABSENT), found.get(key, _ABSENT), f"{place}.{key}"
            )
    elif isinstance(kept, list) and isinstance(found, list):
        yield from _list_differences(kept, found, place)
    elif not _same(kept, found, _allowance(place)):
        yield f"{place}\n  - {kept!r:.600}\n  + {found!r:.600}"


def _list_differences(kept, found, place):
    if len(kept) == len(found):
        for index, pair in enumerate(zip(kept, found, strict=True)):
            yield from differences(*pair, f"{place}[{index}]")
        return
    # By position, one new sentence would make all the later ones differ.
    lines = [f"{place} had {len(kept)} items, and has {len(found)}"]
    for sign, items, others in (("-", kept, found), ("+", found, kept)):
        lone = [item for item in items if all(any(differences(item, o, "")) for o in others)]
        lines += [f"  {sign} {item!r:.600}" for item in lone[:_MOST_SHOWN]]
    yield "\n".join(lines)


def _allowance(place):
    matches = (value for pattern, value in ABSOLUTE_BY_PLACE.items() if re.search(pattern, place))
    return next(matches, ABSOLUTE)


def _same(kept, found, absolute):
    if type(kept) is not type(found):
        return False
    if isinstance(kept, float):
        both_nan = math.isnan(kept) and math.isnan(found)
        return both_nan or math.isclose(kept, found, rel_tol=RELATIVE, abs_tol=absolute)
    return kept == found


def _layout(value, indent=""):
    """JSON that is small and reads well in a diff: nine digits, and a row of values on a line."""
    if isinstance(value, float):
        return json.dumps(float(f"{value:.9g}"))
    if not isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, dict):
        opening, closing = "{}"
        parts = [f"{_layout(key)}: {_layout(item, indent + ' ')}" for key, item in value.items()]
    else:
        opening, closing = "[]"
        parts = [_layout(item, indent + " ") for item in value]
    line = ", ".join(parts)
    is_row = isinstance(value, list) and not all(isinstance(x, str | dict | list) for x in value)
    if "\n" not in line and (is_row or len(line) < 100):
        return f"{opening}{line}{closing}"
    return f"{opening}\n{indent} " + f",\n{indent} ".join(parts) + f"\n{indent}{closing}"
