"""The Outlook page's "Latest forecast", which has the server fetch a run of IFS."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from zdsub.analysis.model import Model

from ..components.cards import Card
from ..components.jobs import Job, Work
from ..state import State
from .outlook_files import OutlookFiles

if TYPE_CHECKING:
    from zdsub.fetch.ifs import Forecast

_FETCH, _LEAVE = "Latest forecast", "Remove the forecast"
_INTRODUCTION = (
    "The server downloads the next three whole days of ECMWF's IFS, which take about 20 MB for "
    "each field of the model. Fetching has been run only against stand-ins for the provider."
)


class LatestForecast:
    """Only those who may upload see its card. A fetch that fails leaves the map as it is."""

    def __init__(self, state: State, files: OutlookFiles) -> None:
        self._state, self._files = state, files
        self.card = Card("Forecast from IFS", visible=False)
        self.card.param.watch(self._keep_way_back, "buttons")
        self._job = Job(self._prepare, [self.card], show=self._show, request=_FETCH)
        files.param.watch(self._offer, "run")
        files.uploads.start(then=self._offer)

    def _offer(self, *_events: object) -> None:
        if self._files.uploads.is_allowed and not (self._files.run or self._job.is_busy):
            self.card.say(_INTRODUCTION, {_FETCH: self._job.start})

    def _prepare(self) -> Work:
        return partial(_fetch, self._files.model_of(self._state.view()))

    def _show(self, forecast: "Forecast") -> None:
        self._files.use_run(forecast.run)
        self.card.say(f"The map shows {forecast}.", {_FETCH: self._job.start})

    def _keep_way_back(self, event: Any) -> None:
        """After a later fetch has failed or was stopped, too."""
        if event.new and self._files.run:
            self.card.propose({_FETCH: self._job.start, _LEAVE: partial(self._files.use_run, None)})


def _fetch(find_model: Callable[[], Model]) -> "Forecast":
    from zdsub.uploads.fetching import fetch_forecast

    return fetch_forecast(find_model(), None)
