"""A first choice of training and test years for a dataset."""

_TEST_SHARE = 0.1
_STRAY_SHARE = 0.02


def split_years(events_by_year: dict[int, int]) -> tuple[list[int], list[int]]:
    """Training and test years: the latest are tested, until they hold a tenth of the events.

    A few events that spill over New Year do not make a second year.
    """
    years, total = sorted(events_by_year), sum(events_by_year.values())

    def share(some: list[int]) -> float:
        return sum(events_by_year[year] for year in some) / total

    cut = len(years) - 1
    while cut > 1 and share(years[cut:]) < _TEST_SHARE:
        cut -= 1
    train, test = years[:cut], years[cut:]
    return (years, []) if min(share(train), share(test)) < _STRAY_SHARE else (train, test)
