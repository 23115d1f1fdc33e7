"""`zdsub.plot`, and the object that it returns."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

import holoviews as hv
import matplotlib.figure
import pandas as pd
from matplotlib.axis import Tick

from zdsub.analysis.model import Model
from zdsub.errors import InputError, ZdsubWarning
from zdsub.figures.base import Exhibit, Figure, Numbers, Table
from zdsub.figures.towns import credit_for
from zdsub.files import write_whole
from zdsub.html_summary import summary_html
from zdsub.notebook.interactive import interactive
from zdsub.notebook.projection import projection_of
from zdsub.notebook.selection import view_of
from zdsub.report.export import draw, export, formats_of
from zdsub.report.fonts import choose_fonts, house_style
from zdsub.report.sections import named_exhibit
from zdsub.text import argument_text
from zdsub.voxels.dataset import Dataset

_SCREEN_DPI = 110  # and twice as many pixels, for sharp screens
_REFITTING = ("verify", "comparison-", "model-path")


class _Page(matplotlib.figure.Figure):
    """It shows itself in a notebook, even if pyplot was never imported."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=2 * _SCREEN_DPI, bbox_inches="tight")
        return _for_screen(file.getvalue())


def _for_screen(png: bytes) -> tuple[bytes, dict[str, int]]:
    return png, {"width": int.from_bytes(png[16:20]) // 2}


class Plot:
    """A figure or table of the report. Get one from `zdsub.plot`."""

    def __init__(self, exhibit: Exhibit) -> None:
        self._exhibit = exhibit

    def __repr__(self) -> str:
        exhibit = self._exhibit
        mark = f" ({exhibit.mark})" if exhibit.mark else ""
        return f"<zdsub plot {exhibit.name}: {exhibit.title}{mark}>"

    def _repr_png_(self) -> tuple[bytes, dict[str, int]] | None:
        if isinstance(self._exhibit, Table):
            return None
        return _for_screen(export(self._exhibit, "png", 2 * _SCREEN_DPI))

    def _repr_html_(self) -> str | None:
        if not isinstance(table := self._exhibit, Table):
            return None
        cells = pd.DataFrame(table.texts(), [""] * len(table.rows), table.rows.columns)
        return summary_html(table.title, {}, cells, [table.caption, *table.warnings, table.footer])

    @property
    def data(self) -> Numbers:
        """The numbers: an `xarray.Dataset` for maps of fields, and otherwise a DataFrame.

        Its `attrs` hold the `title`, `caption`, `source`, `credit` and `warnings` as text.
        """
        exhibit = self._exhibit
        if exhibit.numbers:
            numbers = exhibit.numbers()
        else:
            assert isinstance(exhibit, Table), f"{exhibit.name} does not give its numbers"
            numbers = exhibit.rows
        numbers = numbers.copy(deep=True)  # the cache holds the originals
        numbers.attrs = {
            "title": exhibit.title,
            "caption": exhibit.caption,
            "source": str(exhibit.footer),
            "credit": credit_for(exhibit) or exhibit.credit,
            "warnings": " ".join(exhibit.warnings),
        }
        return numbers

    def holoviews(self) -> hv.Overlay | hv.Layout:
        """The interactive figure, for Bokeh. `*` adds a GeoViews element to each map.

        A notebook shows it after `holoviews.extension("bokeh")`. It has no room for the figure's
        warnings, so they are issued as `ZdsubWarning`.
        """
        return interactive(self._figure(warn=True))

    def matplotlib(self, *, footer: bool = True) -> matplotlib.figure.Figure:
        """A new Figure to restyle. Its maps are Cartopy's axes, which take a `transform`.

        Parameters
        ----------
        footer
            Whether it has the caption, the warnings, the source and the credits. Without them,
            the warnings are issued as `ZdsubWarning`, and simulated data is still marked.
        """
        figure = self._figure(warn=not footer)
        with house_style():
            page = draw(figure, footer=footer, kind=_Page, projection_of=projection_of)
            choose_fonts(page)
            page.draw_without_rendering()  # or the ticks would be made later, in another style
        for tick in page.findobj(Tick):  # for the powers of a log scale that the user may set
            tick.label1.set_parse_math("$" not in tick.label1.get_text())
        return page

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as `zdsub report` does.

        Parameters
        ----------
        path
            A figure's ends in .png, .svg or .pdf, and a table's in .csv. A file that exists is
            replaced.
        """
        exhibit, path = self._exhibit, Path(path).expanduser()
        file_format, formats = path.suffix.lower().removeprefix("."), formats_of(exhibit)
        if file_format not in formats:
            endings = " or ".join(f".{each}" for each in formats)
            raise InputError(f"The file of {exhibit.name} must end in {endings}, unlike '{path}'.")
        write_whole(path, export(exhibit, file_format))

    def _figure(self, *, warn: bool) -> Figure:
        if not isinstance(figure := self._exhibit, Figure):
            raise InputError(f"{figure.name} is a table. Use its .data, or save it as CSV.")
        for warning in figure.warnings if warn else ():
            warnings.warn(str(warning), ZdsubWarning, stacklevel=3)
        return figure


def plot(name: str, dataset: Dataset, model: Model | None = None, **selection: Any) -> Plot:
    """Any figure or table of the report.

    Parameters
    ----------
    name
        The name of its file in the report, such as "prediction-maps". A wrong one lists them all.
    dataset
        From `zdsub.open_dataset` or `zdsub.make_dataset`. For an outlook, it may be new weather
        from `Model.open_weather`.
    model
        The model to show. Without one, a figure that needs it fits one, as the dashboard does.
    selection
        The choices of a dashboard's link, such as `season`, `period`, `method`, `region` or
        `date`. The season and period are by default the model's, or else the busiest.

    Returns
    -------
    Plot
        It shows itself in a notebook, and has `matplotlib`, `holoviews`, `data` and `save`.

    Examples
    --------
    >>> import zdsub
    >>> dataset = zdsub.open_dataset("france-demo")  # simulated
    >>> maps = zdsub.plot("prediction-maps", dataset, season="summer", period=12)
    >>> list(maps.data)
    ['observed', 'predicted']
    >>> maps.save("maps.pdf")
    """
    if not isinstance(name, str) or not isinstance(dataset, Dataset):
        raise InputError(
            "Give the figure's name, and then a dataset from zdsub.open_dataset or "
            'zdsub.make_dataset, as in zdsub.plot("prediction-maps", dataset).'
        )
    if model is not None:
        _check_model(name, dataset, model)
    return Plot(named_exhibit(view_of(dataset, model, selection), name))


def _check_model(name: str, dataset: Dataset, model: Model) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"Give a model from zdsub.fit_dataset or zdsub.load_model, not {argument_text(model)}."
        )
    if name.startswith(_REFITTING):
        raise InputError(
            f"{name} fits models of its own. Leave the model out, and give its options instead."
        )
    if name.startswith("model-") and model.origin.dataset != dataset.name:
        raise InputError(
            f"{name} needs the dataset that the model was fitted to, {model.origin.dataset}."
        )
