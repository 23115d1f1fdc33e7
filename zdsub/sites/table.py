"""A row of figures for each site, with what its reader should know."""

import warnings

import numpy as np
import pandas as pd

from zdsub.date_ranges import ALL_DAYS, DateRanges, DatesLike
from zdsub.errors import InputError, ZdsubWarning
from zdsub.grid import Grid
from zdsub.readers.events.coordinates import within_degrees
from zdsub.sites.discs import DEFAULT_RADIUS_KM, EventIndex, check_radius
from zdsub.sites.estimates import estimate, event_index
from zdsub.sites.record import FEWEST_DAYS, months_note, record_summary
from zdsub.sites.site_list import SitesLike, as_sites
from zdsub.sites.smoothing import km_to_edges
from zdsub.text import argument_text, short_list
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

_WHOLE_NUMBERS = ("observed_events", "observed_thunder_days", "months_covered")
_CROSSES_EDGE = (
    "The disc crosses the grid's edge. The estimates are for the whole disc, and the observed "
    "counts for its part on the grid."
)
_TOO_WIDE = "Too few discs of this radius fit on the grid for days and chances. Use a smaller one."


def site_statistics(
    dataset: Dataset,
    sites: SitesLike,
    *,
    radius_km: float = DEFAULT_RADIUS_KM,
    years: DatesLike | None = None,
) -> pd.DataFrame:
    """How much lightning some places get: density, thunderstorm days and the chance of an event.

    It needs no weather. Caveats about the record, and sites without figures, are issued as
    `ZdsubWarning`.

    Parameters
    ----------
    dataset
        From `zdsub.open_dataset`.
    sites
        One (lon, lat) or a list of them, or a DataFrame or a file with name, lon and lat.
    radius_km
        An event within this distance makes a thunderstorm day. From 0.01 to 100.
    years
        One year or several, or ranges of dates such as "2015-06-01..2015-07-31". By default, all
        the observed time.

    Returns
    -------
    pandas.DataFrame
        A row for each site, in the order given. `density` is events per km² and year,
        `thunder_days` is days a year with an event within the radius, and `probability` is the
        chance of at least one in a year. Each has a 95% interval, as in `density_low` and
        `density_high`, and a value for each month, as in `density_07`. `note` says why a site has
        no figures, or how to read them. `.attrs["simulated"]` says whether the data are simulated.

    Examples
    --------
    >>> import zdsub
    >>> dataset = zdsub.open_dataset("france-demo")  # simulated
    >>> table = zdsub.site_statistics(dataset, [(2.35, 48.85), (5.72, 45.19)], years=2015)
    >>> list(table.columns[:6])
    ['name', 'lon', 'lat', 'radius_km', 'density', 'density_low']
    """
    if not isinstance(dataset, Dataset):
        given = "its name" if isinstance(dataset, str) else argument_text(dataset)
        raise InputError(f"Give a dataset that `zdsub.open_dataset` has opened, and not {given}.")
    radius_km = check_radius(radius_km)  # before it becomes part of a cache key
    workspace, listed = Workspace(), as_sites(sites)
    dates = ALL_DAYS if years is None else DateRanges.parse(years)
    table = site_table(workspace, dataset, listed, radius_km, dates)
    doubts = listed.attrs.get("warnings", []) + record_summary(workspace, dataset, dates).notes
    for sentence in doubts + site_warnings(table):
        warnings.warn(sentence, ZdsubWarning, stacklevel=2)
    return table


def site_table(
    workspace: Workspace,
    dataset: Dataset,
    sites: pd.DataFrame,
    radius_km: float = DEFAULT_RADIUS_KM,
    dates: DateRanges = ALL_DAYS,
) -> pd.DataFrame:
    """The table of `site_statistics`, for sites with `name`, `lon` and `lat`.

    Counts do not say what fell within a radius. Their thunderstorm days and probabilities are NaN,
    and columns such as `cell_thunder_days` give those of the site's whole cell.
    """
    index = event_index(workspace, dataset, radius_km, dates)
    lon, lat = _positions(sites)
    figures = estimate(index, lon, lat).astype(dict.fromkeys(_WHOLE_NUMBERS, "Int64"))
    notes = _notes(index, lon, lat, figures, repeat=True)
    if index.record.has_counts:
        of_cell = figures.filter(regex="^(thunder_days|probability|observed)")
        figures = figures.assign(**dict.fromkeys(of_cell, np.nan))
        figures = figures.join(of_cell.add_prefix("cell_"))
    given = sites[["name", "lon", "lat"]].reset_index(drop=True).assign(radius_km=index.radius_km)
    table = given.join(figures).assign(note=notes)
    table.attrs = {"dataset": dataset.name, "simulated": dataset.simulated}
    return table


def _positions(sites: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes, with NaN for a site that is not on Earth."""
    lon, lat = (sites[axis].to_numpy(float) for axis in ("lon", "lat"))
    on_earth = within_degrees(lon, lat)
    return np.where(on_earth, lon, np.nan), np.where(on_earth, lat, np.nan)


def own_notes(
    workspace: Workspace, dataset: Dataset, table: pd.DataFrame, radius_km: float, dates: DateRanges
) -> list[str]:
    """The notes of a `site_table`, without what those of the whole record say already."""
    index = event_index(workspace, dataset, radius_km, dates)
    if index.record.has_counts:
        table = table.assign(thunder_days=table["cell_thunder_days"])
    return _notes(index, *_positions(table), table, repeat=False)


def site_warnings(table: pd.DataFrame) -> list[str]:
    """The sites that have no figures, by reason."""
    lacking = table[table["density"].isna()].groupby("note", sort=False)["name"]
    return [f"No figures for {short_list(names)}. {note}" for note, names in lacking]


def placing_fault(grid: Grid, lon: float, lat: float) -> str:
    """Why a site is not on the grid, or "" if it is."""
    if not within_degrees(np.array(lon), np.array(lat)):
        return "The position cannot be read as a longitude and a latitude in degrees."
    if grid.locate(lon, lat) >= 0:
        return ""
    west, south, east, north = grid.bounds
    swapped = " Longitude and latitude may be swapped." if grid.locate(lat, lon) >= 0 else ""
    return (
        f"The site lies outside the grid (longitude {west:g} to {east:g}, latitude {south:g} to "
        f"{north:g}).{swapped}"
    )


def _notes(
    index: EventIndex, lon: np.ndarray, lat: np.ndarray, figures: pd.DataFrame, *, repeat: bool
) -> list[str]:
    """With `repeat`, a site names its missing months even if they are those of the record."""
    grid = index.record.grid
    lacking = figures.filter(regex=r"^density_\d").isna().to_numpy()
    too_wide = figures["thunder_days"].isna().to_numpy()
    reach = 0 if index.record.has_counts else index.radius_km
    crosses = km_to_edges(grid.bounds, lon, lat).min(axis=0) < reach

    def note(site: int) -> str:
        if lacking[site].all():
            unobserved = f"The site's cell was observed on fewer than {FEWEST_DAYS} days a month."
            return placing_fault(grid, lon[site], lat[site]) or unobserved
        parts = []
        if lacking[site].any() and (repeat or (lacking[site] != index.record.missing_months).any()):
            parts.append(months_note(lacking[site]))
        if too_wide[site]:
            parts.append(_TOO_WIDE)
        elif crosses[site]:
            parts.append(_CROSSES_EDGE)
        return " ".join(parts)

    return [note(site) for site in range(len(lon))]
