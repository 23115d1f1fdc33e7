"""A row of figures for each site, with what its reader should know."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from zdsub.date_ranges import ALL_DAYS, DateRanges, DatesLike
from zdsub.errors import InputError, ZdsubWarning
from zdsub.grid import Grid
from zdsub.readers.events.coordinates import within_degrees
from zdsub.sites.discs import DEFAULT_RADIUS_KM, EventIndex, check_radius
from zdsub.sites.estimates import estimate, event_index
from zdsub.sites.group import GROUP, GROUP_NAME, MAX_GROUP, SiteGroup
from zdsub.sites.record import FEWEST_DAYS, months_note, record_summary, site_record
from zdsub.sites.site_list import SitesLike, as_sites, list_keys
from zdsub.sites.smoothing import km_to_edges
from zdsub.sites.structures import TALLEST_M, UNREADABLE_HEIGHT, strike_caveats
from zdsub.text import argument_text, counted, short_list
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

_WHOLE_NUMBERS = ("observed_events", "observed_thunder_days", "months_covered")
_CROSSES_EDGE = (
    "The disc crosses the grid's edge. The estimates are for the whole disc, and the observed "
    "counts for its part on the grid."
)
_TOO_WIDE = "Too few discs of this radius fit on the grid for days and chances. Use a smaller one."
_TOO_SMALL = "The polygon is smaller than a square metre. Give it as a point."
_BAD_HEIGHT = f"The height is not a number of metres or feet, from 0 to {TALLEST_M:,} m."
_ONE_BUILDING = "With a height, the whole polygon counts as one building. Give a boundary none."
_LARGEST_BUILDING_KM2 = 0.5
_WHOLE = 0.995  # a share that would be written as 100%


def site_statistics(
    dataset: Dataset,
    sites: SitesLike,
    *,
    radius_km: float = DEFAULT_RADIUS_KM,
    years: DatesLike | None = None,
    columns: Mapping[str, str | int] | None = None,
    crs: str | int | None = None,
) -> pd.DataFrame:
    """How much lightning some places get: density, thunderstorm days and the chance of an event.

    It needs no weather. Caveats about the record, and sites without figures, are issued as
    `ZdsubWarning`.

    Parameters
    ----------
    dataset
        From `zdsub.open_dataset`.
    sites
        One (lon, lat) or a list of them, or a DataFrame or a file with name, lon and lat. Lines and
        polygons come as WKT, as shapely geometries in a column, or in GeoJSON, a shapefile or a
        GeoPackage. A `height` column, in metres, makes a site a structure.
    radius_km
        An event within this distance of a point or a line makes a thunderstorm day. From 0.01 to
        100. A polygon counts the events inside it.
    years
        One year or several, or ranges of dates such as "2015-06-01..2015-07-31". By default, all
        the observed time.
    columns
        The columns of "name", "lon", "lat" and "height", where the header does not make them
        plain. Give each by name, or by position from 1.
    crs
        The coordinate system of positions that are not in degrees, such as "EPSG:2154".

    Returns
    -------
    pandas.DataFrame
        A row for each site, in the order given. `density` is events per km² and year,
        `thunder_days` is days a year with an event within the radius, and `probability` is the
        chance of at least one in a year. Each has a 95% interval, as in `density_low` and
        `density_high`, and a value for each month, as in `density_07`. `note` says why a site has
        no figures, or how to read them. `.attrs["simulated"]` says whether the data are simulated.

        Lines and polygons add `kind`, `area_km2` and `events` a year. Heights add `collection_km2`
        and `direct_strikes` a year, which leave out upward lightning. With either, several sites
        get a last row, of the `kind` "group", in which overlaps count once.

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
    workspace, listed = Workspace(), as_sites(sites, list_keys(columns, crs))
    dates = ALL_DAYS if years is None else DateRanges.parse(years)
    table = site_table(workspace, dataset, listed, radius_km, dates)
    doubts = listed.attrs.get("warnings", []) + record_summary(workspace, dataset, dates).notes
    for sentence in doubts + table_warnings(dataset, table):
        warnings.warn(sentence, ZdsubWarning, stacklevel=2)
    return table


def site_table(
    workspace: Workspace,
    dataset: Dataset,
    sites: pd.DataFrame,
    radius_km: float = DEFAULT_RADIUS_KM,
    dates: DateRanges = ALL_DAYS,
    *,
    with_group: bool | None = None,
) -> pd.DataFrame:
    """The table of `site_statistics`, for a list as `as_sites` gives it.

    The group gets a last row if several sites have figures, and `with_group` is true or, by
    default, there are shapes or heights.

    Counts do not say what fell within a radius. Their thunderstorm days and probabilities are NaN,
    and columns such as `cell_thunder_days` give those of the whole cells that a site touches.
    """
    index = event_index(workspace, dataset, radius_km, dates)
    sites = sites.reset_index(drop=True)
    group = SiteGroup(workspace, dataset, sites, index.radius_km, dates)
    is_plain = not group.is_shape.any() and _heights(sites).isna().all()
    lon, lat = _positions(sites)
    figures = estimate(index, np.where(group.is_shape, np.nan, lon), lat)
    given = sites[["name", "lon", "lat"]].assign(radius_km=index.radius_km)
    table = given.join(figures)
    if with_group or not is_plain:
        table = _with_whole_site(table, group, with_group is not False)
    notes = _notes(index, table, _heights(sites).reindex(table.index))
    table = table.drop(columns="on_grid", errors="ignore")
    table = table.astype(dict.fromkeys(_WHOLE_NUMBERS, "Int64"))
    if index.record.has_counts:
        of_cell = table.filter(regex="^(thunder_days|probability|observed)")
        table = table.assign(**dict.fromkeys(of_cell, np.nan)).join(of_cell.add_prefix("cell_"))
    table = table.assign(note=notes)
    table.attrs = {"dataset": dataset.name, "simulated": dataset.simulated}
    return table


def _with_whole_site(table: pd.DataFrame, group: SiteGroup, with_group: bool) -> pd.DataFrame:
    """The figures of shapes, structures and the group. New columns come before the months'."""
    added = pd.DataFrame(np.nan, table.index, ["area_km2", "events", "events_low", "events_high"])
    added.insert(0, "kind", group.kinds)
    cut = table.columns.get_loc("density_01")
    first, months = table.iloc[:, :cut].join(added), table.iloc[:, cut:].assign(on_grid=np.nan)
    table = first.join(months)
    table = table.astype(dict.fromkeys(_WHOLE_NUMBERS, float))
    table.update(group.shape_figures())
    table.loc[table["kind"] == "polygon", "radius_km"] = np.nan
    if np.isfinite(group.heights).any():
        table = table[first.columns].join([group.direct_strikes(table), table[months.columns]])
    if with_group and 1 < table["density"].count() <= MAX_GROUP:
        about = {"name": GROUP_NAME, "kind": GROUP, "radius_km": table["radius_km"].max()}
        row = pd.DataFrame([about | group.together(table)])
        table = pd.concat([table, row], ignore_index=True)
    return table


def _heights(sites: pd.DataFrame) -> pd.Series:
    return sites.reindex(columns=["height_m"])["height_m"]


def _positions(sites: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes, with NaN for a site that is not on Earth."""
    lon, lat = (sites[axis].to_numpy(float) for axis in ("lon", "lat"))
    on_earth = within_degrees(lon, lat)
    return np.where(on_earth, lon, np.nan), np.where(on_earth, lat, np.nan)


def own_notes(
    workspace: Workspace, dataset: Dataset, table: pd.DataFrame, dates: DateRanges
) -> list[str]:
    """The notes of a `site_table`, without what those of the whole record say already."""
    said = months_note(site_record(workspace, dataset, dates).missing_months)
    return [note.replace(said, "").strip() for note in table["note"]]


def table_warnings(dataset: Dataset, table: pd.DataFrame) -> list[str]:
    """Those of `site_warnings`, and what a reader of direct strikes must know."""
    found = site_warnings(table)
    if len(unread := table["name"][table["note"].str.contains(_BAD_HEIGHT, regex=False)]):
        found.append(f"No direct strikes for {short_list(unread)}. {_BAD_HEIGHT}")
    if "kind" in table and GROUP not in set(table["kind"]) and table["density"].count() > MAX_GROUP:
        found.append(f"A group's figures are given for {MAX_GROUP:,} sites at most.")
    return found + (strike_caveats(dataset) if "height_m" in table else [])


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


def _notes(index: EventIndex, table: pd.DataFrame, heights: pd.Series) -> list[str]:
    grid, (lon, lat) = index.record.grid, _positions(table)
    lacking = table.filter(regex=r"^density_\d").isna().to_numpy()
    too_wide = table["thunder_days"].isna().to_numpy()
    reach = 0 if index.record.has_counts else index.radius_km
    crosses = km_to_edges(grid.bounds, lon, lat).min(axis=0) < reach
    more = table.reindex(columns=["kind", "on_grid", "area_km2"])
    kinds, on_grid, km2 = (more[name].to_numpy() for name in more)
    metres = heights.to_numpy(float)

    def note(site: int) -> str:
        is_area = not np.isnan(on_grid[site])
        if lacking[site].all():
            unobserved = f"The site's cell was observed on fewer than {FEWEST_DAYS} days a month."
            fault = "" if on_grid[site] > 0 else placing_fault(grid, lon[site], lat[site])
            return fault or (_TOO_SMALL if on_grid[site] == 0 else unobserved)
        parts = [months_note(lacking[site])] if lacking[site].any() else []
        if too_wide[site]:
            parts.append(_TOO_WIDE)
        elif crosses[site] and not is_area:
            parts.append(_CROSSES_EDGE)
        if on_grid[site] < _WHOLE:
            share = f"{on_grid[site]:.0%}" if on_grid[site] >= 0.01 else "Under 1%"
            parts.append(f"{share} of its area lies on the grid. The figures are for that part.")
        if metres[site] == UNREADABLE_HEIGHT:
            parts.append(_BAD_HEIGHT)
        elif metres[site] > 0 and kinds[site] == "polygon" and km2[site] > _LARGEST_BUILDING_KM2:
            parts.append(_ONE_BUILDING)
        if kinds[site] == GROUP and (left_out := int(lacking[:-1].all(axis=1).sum())):
            parts.append(f"It leaves out {counted(left_out, 'site')} without figures.")
        return " ".join(parts)

    return [note(site) for site in range(len(lon))]
