"""What the chosen dataset is made of, and the ways to change and remove one."""

from dataclasses import replace
from functools import partial

import panel as pn

from zdsub.errors import InputError
from zdsub.figures.base import Exhibit, Table
from zdsub.figures.data import data_exhibits, form_advice
from zdsub.uploads import receiving
from zdsub.voxels.dataset import Dataset

from ..components.cards import Card, stack
from ..components.jobs import Job, Work
from ..state import State
from ..wording import table_on_page
from .add_dataset import AddDataset
from .base import Page
from .fetch_dataset import FetchDataset
from .manage_datasets import ManageDatasets
from .upload_form import FIELDS_IN_ADVICE

_WHERE_TO_CHANGE = "The dataset's settings are under “Change this dataset”, below."
_EARLIER = (
    "This release reads some files better. If that moves or recounts events, a warning under "
    "“Kept and left out” will say so."
)


class DataPage(Page):
    sidebar = ()
    needs_data = False

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.adding, self.managing = AddDataset(state), ManageDatasets(state)
        self.fetching = FetchDataset(state)
        summary, build_report = Card("Grid and time"), Card("Kept and left out")
        days, gaps = Card("Days covered", basis=640), Card("Gaps", basis=340)
        gaps.styles |= {"--table-height": "220px"}
        sources = Card("Sources")
        self.cards = [summary, build_report, days, gaps, sources]
        self.job(lambda: partial(data_exhibits, state.data), self.cards, show=self._show)
        self.proposal = Card("Few events")
        self.renewal = Card("Read by an earlier release")
        self._renewing = Job(self._renew, [self.renewal], show=self._renewed)
        self._about = stack(
            [self.renewal], [self.proposal], [summary, build_report], [days, gaps], [sources]
        )
        state.param.watch(self._follow_data, "data")
        state.watch(self._propose_form, ["data", "form", self.managing.param.form])
        state.watch(self._offer_renewal, ["data", self.managing.param.form])
        self._follow_data()
        self._offer_renewal()
        self._propose_form()

    def __panel__(self) -> pn.Column:
        parts = (self.adding, stack([self.fetching.card]), self._about, self.managing)
        return pn.Column(*parts, sizing_mode="stretch_width", margin=0)

    def _show(self, exhibits: tuple[Exhibit, ...]) -> None:
        fields = FIELDS_IN_ADVICE if self.managing.form else {}
        for card, exhibit in zip(self.cards, exhibits, strict=True):
            card.fields = fields
            shown = table_on_page(exhibit, fields) if isinstance(exhibit, Table) else exhibit
            card.display(replace(shown, hint=_WHERE_TO_CHANGE) if fields and shown.notes else shown)

    def _follow_data(self, *_events: object) -> None:
        self._about.visible = self.state.data is not None

    def _offer_renewal(self, *_events: object) -> None:
        """An upload's owner may have no command line."""
        data = self.state.data
        if data and data.manifest.is_earlier_reading and self.managing.form:
            self.renewal.say(_EARLIER, {"Read the files again": self._renewing.start})
        else:
            self.renewal.hide()

    def _renew(self) -> Work:
        form, registry = self.managing.form, self.state.registry
        if form is None:
            raise InputError("Choose the dataset again.")
        form.uploads.require_allowed()

        def work() -> Dataset:
            with receiving.within_limits(receiving.upload_limit()):
                return registry.open(form.entry.name, rebuild=True)

        return work

    def _renewed(self, dataset: Dataset) -> None:
        if dataset.name == self.state.dataset:
            self.state.show_dataset(dataset)
        self._offer_renewal()
        self.state.notify(f"The files of {dataset.name} were read again.")

    def _propose_form(self, *_events: object) -> None:
        state = self.state
        advice = form_advice(state.data) if state.data and state.form != "additive" else ""
        if not advice:
            self.proposal.hide()
        elif self.managing.form:
            self.proposal.say(advice, {"Make the additive form its default": self._take_additive})
        else:
            self.proposal.say(advice, {"Use the additive form": self._take_additive})

    def _take_additive(self) -> None:
        self.state.choose(form="additive")
        self.proposal.say("The pages now use the additive form.")
        if self.managing.form:
            self.managing.form.set_default_form("additive")
