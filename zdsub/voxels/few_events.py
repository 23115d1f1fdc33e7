"""Where to advise the additive form, judged from counts alone and before any fit.

A stratum has few events by the rule at which its linear fit warns: fewer than ten training voxels
with events for each coefficient. One without any event counts too, since the linear form cannot fit
it at all. One without weather does not, since neither form has anything to predict there.
"""

import pandas as pd

from zdsub.model.options import OCCUPIED_PER_COEFFICIENT
from zdsub.periods import Calendar, month_numbers
from zdsub.text import counted


def few_events_advice(steps: pd.DataFrame, calendar: Calendar, covariates: int) -> str:
    """From the `time` and `non_empty` of the training periods that have data. Empty if all is well.

    It is empty too without covariates or events, where no form can be fitted.
    """
    times = steps["time"].to_numpy()
    seasons = {month: name for name, months in calendar.seasons.items() for month in months}
    strata = [pd.Index(month_numbers(times)).map(seasons), calendar.period_starts(times)]
    occupied = steps["non_empty"].groupby(strata).sum()
    needed = OCCUPIED_PER_COEFFICIENT * (covariates + 1)
    few = int((occupied < needed).sum())
    if not (few and covariates and occupied.any()):
        return ""
    least = f"{calendar.label(*occupied.idxmin())} has {occupied.min() or 'none'}"
    where = f"{few} of the {len(occupied)} have fewer, and {least}"
    return (
        f"With {counted(covariates, 'covariate')}, the linear form needs about {needed} training "
        f"voxels with events in each season and period. Here {where if few > 1 else least}. "
        "The additive form is steadier where events are few."
    )
