"""A catalog entry together with its store."""

import copy
import warnings
from calendar import month_name
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zdsub.catalog.credits import credit_line
from zdsub.catalog.dataset import DatasetSpec
from zdsub.dask_cluster import Cluster
from zdsub.date_ranges import ALL_DAYS, DateRanges, DatesLike
from zdsub.errors import InputError, ZdsubWarning, suggest
from zdsub.grid import Grid, wrap_longitude
from zdsub.html_summary import summary_html
from zdsub.model.engine.blocks import LEFT_OUT
from zdsub.notices import Notice, Remedy, quoted_key
from zdsub.parallel import thread_map
from zdsub.periods import ALL, Stratum, month_numbers, year_numbers
from zdsub.shapes import Shape, digest_of
from zdsub.text import short_list
from zdsub.voxels.arrays import COUNT, StoreArrays
from zdsub.voxels.home import build_lock, note_catalog, prebuilt_copy, store_folder
from zdsub.voxels.manifest import Covariate, read_manifest
from zdsub.voxels.regions import regions_in, regions_on, stamps_of
from zdsub.voxels.store import EVENTS_NAME, BlockReader, Chunk, read_steps, read_table
from zdsub.voxels.uploads_folder import catalog_with

if TYPE_CHECKING:
    import xarray as xr

_MOST_CHUNK_LISTS = 256


class Dataset:
    """Events and covariates on a grid of voxels. Get one from `zdsub.open_dataset`.

    The attributes below, `voxels`, `events` and `to_xarray` are public. The rest is internal.

    Attributes
    ----------
    name, title
        The dataset's key in the catalog, and its name in figures.
    simulated
        Whether its data are simulated.
    path
        Its voxel store, which `xarray.open_zarr` opens.
    """

    def __init__(
        self, name: str, spec: DatasetSpec, folder: Path, regions: Mapping[str, Shape] | None = None
    ) -> None:
        """`regions` replace those of the entry."""
        self.name = name
        self.spec = spec
        self.folder = folder
        self.manifest = read_manifest(folder, name)
        self.title = spec.title or name
        self.simulated = self.manifest.simulated
        self.grid = self.manifest.grid
        self._region_stamps = stamps_of(spec.regions.file) if regions is None else None
        self.regions, self._region_warnings = (
            regions_on(self.grid, spec.regions) if regions is None else (regions, [])
        )
        self.calendar = spec.calendar
        self.covariates = {key: self._covariate(key) for key in self.manifest.covariates}
        self.steps = read_steps(folder, name, self.calendar)
        # The forecast run behind a period, by its start in UTC. Only new weather has any.
        self.runs: dict[np.datetime64, np.datetime64] = {}
        self._steps_by_stratum: dict[Stratum, tuple[pd.DataFrame, np.ndarray]] = {}
        self._chunks: dict[tuple[Stratum, DateRanges, bool], list[Chunk]] = {}
        self._arrays = StoreArrays(folder, name, self.grid, self.manifest.days_per_chunk)
        self._months = np.array(self.manifest.months, dtype="datetime64[M]")
        self.path = self._arrays.path
        hours = None if spec.volume == "unit" else spec.period_hours
        self.reader = BlockReader(
            self._arrays, self.covariates, hours, reading=self.manifest.reading
        )

    @cached_property
    def key(self) -> Hashable:
        """Names this dataset's results in a cache."""
        return self.name, self.spec.model_dump_json(), self.reader.key, digest_of(self.regions)

    @property
    def has_current_regions(self) -> bool:
        """Whether their file, if there is one, is as it was. This does not read it."""
        return self._region_stamps == stamps_of(self.spec.regions.file)

    def split(self, train: DateRanges | None, test: DateRanges | None) -> "Dataset":
        """The same voxels with other training or test days.

        None stands for the catalog's days, and `ALL_DAYS` for the years with weather. Either gives
        up the days that the other names.
        """
        if train is None and test is None:
            return self
        times = self.steps["time"].to_numpy()

        def rest(whole: DateRanges, taken: DateRanges | None) -> DateRanges:
            left = whole - taken if taken else whole
            return DateRanges(tuple(r for r in left.ranges if DateRanges((r,)).holds(times).any()))

        years = DateRanges.parse(np.unique(year_numbers(times)))
        if train == ALL_DAYS:
            train = rest(years, test)
        elif test == ALL_DAYS:
            test = rest(years, self.spec.train if train is None else train)
        train = rest(self.spec.train, test) if train is None else train
        test = rest(self.spec.test, train) if test is None else test
        if shared := train & test:
            raise InputError(f"Training and test days overlap ({shared}). Keep each day in one.")
        other = copy.copy(self)
        other.spec = self.spec.model_copy(update={"train": train, "test": test})
        for cached in ("key", "warnings"):
            vars(other).pop(cached, None)
        return other

    def _covariate(self, name: str) -> Covariate:
        """Two covariates may share a long name; their catalog names then tell them apart."""
        covariates = self.manifest.covariates
        label = covariates[name].label
        if sum(other.label == label for other in covariates.values()) > 1:
            return covariates[name].model_copy(update={"label": f"{label} ({name})"})
        return covariates[name]

    def __repr__(self) -> str:
        kind = "simulated dataset" if self.simulated else "dataset"
        return f"<zdsub {kind} {self.name}: {self.manifest.build_report.voxels:,} voxels>"

    def _repr_html_(self) -> str:
        spec, report, days = self.spec, self.manifest.build_report, self.steps["time"].dt.floor("D")
        facts = {
            "Grid": grid_text(self.grid),
            "Days": f"{days.nunique():,}, from {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}",
            "Voxels": f"{report.voxels:,} observed, in periods of {spec.period_hours} h",
            "Events": f"{report.events_in_voxels:,} in those voxels ({spec.event_name})",
            "Training days": str(spec.train),
            "Test days": str(spec.test),
        }
        if not self.manifest.observed:
            facts = {"Grid": facts["Grid"], "Days": facts["Days"], "Events": "none: weather only"}
        rows = [(c.label, c.unit_text, c.transform or "") for c in self.covariates.values()]
        table = pd.DataFrame(rows, list(self.covariates), ["covariate", "units", "transform"])
        title = f"{self.title} (Simulated)" if self.simulated else self.title
        return summary_html(title, facts, table if rows else None, self.warnings)

    @cached_property
    def warnings(self) -> list[str]:
        """The build's doubts about the files, then about the entry's years, seasons and regions."""
        built, spec, steps = self.manifest.build_report.warnings, self.spec, self.steps
        days = year_warnings(spec, steps) + season_warnings(spec, steps)
        return built + days + self._region_warnings

    @cached_property
    def _events(self) -> pd.DataFrame:
        return read_table(self.folder, EVENTS_NAME, self.name)

    def events(self) -> pd.DataFrame:
        """All the events on the grid, whether or not there is weather for their time.

        Returns
        -------
        pandas.DataFrame
            `time` in UTC, `lon` and `lat`, in time order. If the files hold counts, each row is a
            voxel that has events: its period's start, its cell's centre, and its `count`.
        """
        return self._events.copy(deep=False)

    def voxels(
        self, season: str = ALL, period: int | str = ALL, years: DatesLike | None = None
    ) -> pd.DataFrame:
        """A table with a row for each voxel, ready for `zdsub.fit`.

        The table is held in memory, so ask a large dataset for one season and period at a time.

        Parameters
        ----------
        season
            One of the dataset's seasons, or "all".
        period
            The first hour in UTC of a period of the day, or "all".
        years
            One year or several, or ranges of dates such as "2015-06-01..2015-07-31". By default,
            all.

        Returns
        -------
        pandas.DataFrame
            `time` (the period's start in UTC), `lon` and `lat` (the cell's centre), `count` and
            `volume`, then the covariates after their transforms. Voxels with a gap in their data
            are absent. The rows come by season and period, and in time order within each.
        """
        season, period = map(_unwrapped, (season, period))
        if not isinstance(season, str):
            raise _wrong_kind("season", 'the name of one season, or "all"', season)
        if not isinstance(period, str | Integral):
            raise _wrong_kind("period", 'the first hour of one period, or "all"', period)
        wanted = chosen_days(years) or ALL_DAYS
        strata = self.calendar.strata(season, period)
        chunks = [chunk for stratum in strata for chunk in self.chunks(stratum, wanted)]
        if not chunks:
            when = "" if years is None else f" in {wanted}"
            raise InputError(
                f"{self.name} has no voxels for {self.calendar.label(season, period)}{when}. "
                f"{self.describe_coverage()}"
            )
        return pd.concat(thread_map(self._rows, chunks), ignore_index=True)

    def to_xarray(self) -> "xr.Dataset":
        """The counts and the covariates on the grid. They are read only when they are used.

        Returns
        -------
        xarray.Dataset
            `count` and each covariate by `time`, `lat` and `lon`, as Dask arrays; terrain is by
            `lat` and `lon` alone. `time` is the start in UTC of each period that has weather.
            `count` is NaN in the voxels that `voxels` leaves out: where nothing was observed, or a
            covariate has a gap. Covariates are in their own `units`, before the transform that
            `voxels` applies, which `transform_in_model` names. Across the date line, longitudes
            go on past 180.
        """
        from zdsub.voxels.as_xarray import as_xarray

        times = self.steps["time"].to_numpy()
        found = as_xarray(self._arrays, self.manifest, self.calendar, times, self.covariates)
        found.attrs["title"] = f"Simulated data: {self.title}" if self.simulated else self.title
        if credits := credit_line(self.spec.credits):
            found.attrs["credits"] = credits
        return found

    def _rows(self, chunk: Chunk) -> pd.DataFrame:
        block = self.reader(chunk)
        steps, cells = np.nonzero(block.counts != LEFT_OUT)
        values = dict(zip(block.varying_names, block.varying[:, steps, cells], strict=True))
        values |= dict(zip(block.fixed_names, block.fixed[:, cells], strict=True))
        return pd.DataFrame(
            {
                **self.coordinates(chunk.start + steps.astype("timedelta64[D]"), cells),
                "count": block.counts[steps, cells],
                "volume": self.reader.volumes()[cells],
                **{name: values[name] for name in self.covariates},
            }
        )

    def coordinates(self, times: np.ndarray, cells: np.ndarray) -> dict[str, Any]:
        """The time in UTC, lon and lat of some voxels, from their shifted times."""
        return {
            "time": pd.DatetimeIndex(self.calendar.utc(times), tz="UTC"),
            "lon": wrap_longitude(self.grid.lon)[cells % self.grid.n_lon],
            "lat": self.grid.lat[cells // self.grid.n_lon],
        }

    def describe_coverage(self) -> str:
        times = self.steps["time"][self.steps["voxels"] > 0]
        if times.empty:
            return "It has weather but no observed events."
        months = ", ".join(times.dt.month_name().str[:3].groupby(times.dt.month).first())
        if times.dt.month.nunique() == 12:
            months = "all months"
        years = ", ".join(map(str, times.dt.year.unique()))
        held = "both weather and events" if self.covariates else "events, and no weather,"
        return f"It has {held} in {years}: {months}."

    def require_weather(self) -> None:
        if not self.covariates:
            raise InputError(
                Notice(
                    "no_weather",
                    f"{self.name} has no weather, so it can only be explored, on the Strikes and "
                    "Clustering pages. To fit a model, add weather files",
                    Remedy("under ", quoted_key("covariates"), " in its catalog, or give them"),
                    " with the events to `zdsub init` or to the Data page.",
                )
            )

    def stratum_steps(self, stratum: Stratum, dates: DateRanges = ALL_DAYS) -> pd.DataFrame:
        """Time, voxels, non_empty and events of the stratum's periods that have weather."""
        if stratum not in self._steps_by_stratum:
            times = self.steps["time"].to_numpy()
            chosen = np.isin(month_numbers(times), self.calendar.seasons[stratum.season])
            chosen &= self.calendar.period_starts(times) == stratum.period
            self._steps_by_stratum[stratum] = self.steps[chosen], times[chosen]
        steps, times = self._steps_by_stratum[stratum]
        return steps[dates.holds(times)]

    def chunks(
        self, stratum: Stratum, dates: DateRanges = ALL_DAYS, *, unobserved: bool = False
    ) -> list[Chunk]:
        """The stratum's chunks that hold voxels or, with `unobserved`, any weather."""
        # Kept, since a fit and its scores ask a dozen times.
        if (found := self._chunks.get(key := (stratum, dates, unobserved))) is None:
            if len(self._chunks) >= _MOST_CHUNK_LISTS:
                self._chunks.clear()
            found = self._chunks[key] = self._find_chunks(*key)
        return list(found)

    def _find_chunks(self, stratum: Stratum, dates: DateRanges, unobserved: bool) -> list[Chunk]:
        steps = self.stratum_steps(stratum)
        times = steps["time"].to_numpy()
        starts, held = self._chunk_starts(times), dates.holds(times)
        places = (times - starts) // np.timedelta64(1, "D")
        voxels = np.where(held, steps["voxels"].to_numpy(), 0)
        wanted = held & ((voxels > 0) | unobserved)
        first_rows = (np.cumsum(voxels) - voxels)[wanted]
        distinct, firsts = np.unique(starts[wanted], return_index=True)
        return [
            replace(
                self._chunk(start),
                first_row=int(row),
                skipped=tuple(places[(starts == start) & ~held].tolist()),
            )
            for start, row in zip(distinct, first_rows[firsts], strict=True)
        ]

    def _chunk_starts(self, times: np.ndarray) -> np.ndarray:
        days = (times - times.astype("datetime64[M]")) // np.timedelta64(1, "D")
        return times - (days % self._arrays.days_per_chunk).astype("timedelta64[D]")

    def _chunk(self, start: np.datetime64) -> Chunk:
        month = start.astype("datetime64[M]")
        day, hour = divmod(int((start - month) // np.timedelta64(1, "h")), 24)
        index = int(np.searchsorted(self._months, month))
        return Chunk(index, day, hour // self.spec.period_hours, start)

    def locate(self, time: np.datetime64) -> tuple[Chunk, int]:
        """The chunk that holds the period which starts at `time`, and its step there."""
        (start,) = self._chunk_starts(np.array([time], "datetime64[ns]"))
        return self._chunk(start), int((time - start) // np.timedelta64(1, "D"))

    def field(self, name: str, time: np.datetime64 | None = None) -> np.ndarray:
        """A covariate in its own units, or "count", shaped (lat, lon), with NaN for gaps.

        `time` is the start of one of `steps`; static covariates need none.
        """
        if name != COUNT and name not in self.covariates:
            raise InputError(f"There is no covariate '{name}'. {suggest(name, self.covariates)}")
        if name != COUNT and self.covariates[name].static:
            return self._arrays.read_static(name).reshape(self.grid.shape)
        times = np.array([time], dtype="datetime64[ns]")
        if not np.isin(times, self.steps["time"].to_numpy())[0]:
            raise InputError(f"There is no weather for that time. {self.describe_coverage()}")
        return self._values(name, times, slice(None))[0].reshape(self.grid.shape)

    def series(self, cell: int, strata: Iterable[Stratum]) -> pd.DataFrame:
        """Time, count and the covariates in their own units at one cell, with NaN for gaps."""
        times = np.sort(np.concatenate([self.stratum_steps(s)["time"] for s in strata]))

        def column(name: str) -> np.ndarray:
            if name != COUNT and self.covariates[name].static:
                return np.full(len(times), self._arrays.read_static(name)[cell])
            return self._values(name, times, slice(cell, cell + 1))[:, 0]

        names = [COUNT, *self.covariates]
        return pd.DataFrame(
            {"time": times, **dict(zip(names, thread_map(column, names), strict=True))}
        )

    def present(self, times: np.ndarray) -> np.ndarray:
        """Whether each voxel has data, by (time, cell). `times` are the starts of some `steps`."""
        return ~np.isnan(self._values(COUNT, times, slice(None)))

    def _values(self, name: str, times: np.ndarray, cells: slice) -> np.ndarray:
        values = np.empty((len(times), len(range(self.grid.n_cells)[cells])), np.float32)
        starts = self._chunk_starts(times)
        for start in np.unique(starts):
            chunk, inside = self._chunk(start), starts == start
            stored = self._arrays.read(name, chunk.month, chunk.first_day, chunk.period)
            values[inside] = stored[(times[inside] - start) // np.timedelta64(1, "D"), cells]
        return np.where(values == LEFT_OUT, np.nan, values) if name == COUNT else values


def open_entry(
    name: str,
    spec: DatasetSpec,
    catalog: Path,
    *,
    cluster: Cluster | None = None,
    rebuild: bool = False,
    replaces: Path | None = None,
) -> Dataset:
    """Open the dataset's store, building it first if it is missing or its inputs have changed."""
    if spec.regions.file:
        regions_in(spec.regions.file)  # A fault in it should not wait for the end of a build.
    own = folder = store_folder(name, spec, catalog)
    if not rebuild and not folder.exists():
        folder = prebuilt_copy(folder) or folder
    if rebuild or not folder.exists():
        with build_lock(folder):
            if rebuild or not folder.exists():
                from zdsub.voxels.build import build_store

                build_store(name, spec, folder, cluster, replaces)
    if folder == own:
        note_catalog(folder.parent, catalog)
    if cluster is not None:
        cluster.require_shared(folder)
    return Dataset(name, spec, folder)


def open_dataset(name: str, catalog: str | PathLike[str] | None = None) -> Dataset:
    """Open a dataset of the catalog, first building its voxel store if its files have changed.

    What `zdsub build` warns about is issued as `ZdsubWarning`.

    Parameters
    ----------
    name
        The dataset's key in the catalog, or the name of an uploaded dataset.
    catalog
        The catalog file. The default is the one that `ZDSUB_CATALOG` names, then
        ./data_catalog.yaml, then the catalog of simulated datasets that comes with zdsub.

    Returns
    -------
    Dataset
        Its voxels and events, which are read when you ask for them.

    Examples
    --------
    >>> import zdsub
    >>> dataset = zdsub.open_dataset("france-demo")
    >>> dataset.simulated
    True
    >>> list(dataset.voxels(season="summer", period=12, years=2015).columns[:5])
    ['time', 'lon', 'lat', 'count', 'volume']
    """
    if not isinstance(name, str):
        raise _wrong_kind("name", "a dataset's name, as text", name)
    if not isinstance(catalog, str | PathLike | None):
        raise _wrong_kind("catalog", "the path of a catalog file", catalog)
    loaded = catalog_with(name, catalog)
    dataset = open_entry(name, loaded.dataset(name), loaded.path)
    for sentence in dataset.warnings:
        warnings.warn(sentence, ZdsubWarning, stacklevel=2)
    return dataset


def chosen_days(years: DatesLike | None) -> DateRanges | None:
    """A public function's `years`."""
    if isinstance(years, pd.DataFrame | Mapping | bytes):  # these can be iterated too
        raise _wrong_kind("years", "a year, a range of dates or a list of those", years)
    dates = None if years is None else DateRanges.parse(_unwrapped(years))
    if dates is not None and not dates:
        raise InputError("years names no day. Give a year or a range of dates, or leave it out.")
    return dates


def grid_text(grid: Grid) -> str:
    west, south, east, north = grid.bounds
    return (
        f"{grid.n_lon} × {grid.n_lat} cells of {grid.lon_step:g}° × {grid.lat_step:g}°, "
        f"longitude {west:g} to {east:g}, latitude {south:g} to {north:g}"
    )


def _unwrapped(value: Any) -> Any:
    """xarray gives a single value as an array without dimensions."""
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value


def _wrong_kind(argument: str, wanted: str, given: object) -> InputError:
    return InputError(f"{argument} must be {wanted}, not {type(given).__name__}.")


def year_warnings(spec: DatasetSpec, steps: pd.DataFrame) -> list[str]:
    """The days and seasons can change without a rebuild, so each opening checks them."""
    # Weather alone has no voxels, and its test days only say what to predict.
    usable = steps[steps["voxels"] > 0] if spec.events or spec.simulate else steps
    times = usable["time"].to_numpy()
    found: list[str] = []
    for key, dates in (("train", spec.train), ("test", spec.test)):
        entries = [] if dates == ALL_DAYS else dates.entries()
        if missing := [one for one in entries if not DateRanges.parse(one).holds(times).any()]:
            found.append(
                Notice(
                    "days_without_data",
                    quoted_key(key),
                    f" lists {short_list(missing)}, for which there is no data. Add the files",
                    Remedy(", or change ", quoted_key(key)),
                    ".",
                )
            )
    return found


def season_warnings(spec: DatasetSpec, steps: pd.DataFrame) -> list[str]:
    usable = steps[steps["voxels"] > 0]
    events = usable["events"].groupby(month_numbers(usable["time"].to_numpy())).sum()
    left = events.drop([m for months in spec.seasons.values() for m in months], errors="ignore")
    if left.empty:
        return []
    names = ", ".join(month_name[month] for month in left.index)
    return [
        Notice(
            "months_without_season",
            f"No season holds {names}, so the events there ({left.sum():,}) are never fitted or "
            "scored.",
            Remedy("To use them, add those months under ", quoted_key("seasons"), "."),
        )
    ]
