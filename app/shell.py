"""The frame of the dashboard: header, sidebar, notices, and the one visible page."""

from functools import partial
from html import escape

import panel as pn
import panel_material_ui as ui
from panel.util import edit_readonly

from zdsub.figures.view import PAGES

from .components.cards import Card, row
from .components.jobs import Job, Work
from .components.window import Window
from .pages import page_class
from .pages.base import Page
from .report_box import ReportBox
from .runtime.access import sign_out_url
from .runtime.dispatch import Dispatcher
from .sidebar import Sidebar
from .state import State
from .url import NAMES

_NAVY = "#1d3557"
_PLAIN = {
    # A font that the browser has: each of the twenty files of Roboto would lay the page out again.
    "typography": {"fontFamily": "Helvetica, Arial, sans-serif"},
    # Without a graphics card, an animation takes a core from the fit that the click asked for.
    "components": {
        "MuiMenu": {"defaultProps": {"transitionDuration": 0}},
        "MuiButtonBase": {"defaultProps": {"disableRipple": True}},
    },
}
_THEME = {
    "light": {"palette": {"primary": {"main": _NAVY}}, **_PLAIN},
    "dark": {"palette": {"primary": {"main": "#4f9bd9"}}, **_PLAIN},
}
_TAB_STYLE = {
    "& .MuiTab-root": {"color": "#ffffffc0", "minWidth": 0, "px": 1.5, "textTransform": "none"},
    "& .MuiTab-root.Mui-selected": {"color": "#fff"},
    "& .MuiTabs-indicator": {"backgroundColor": "#f0b429"},
    # Material hides its arrows on a phone, where nothing else would say that there are more pages.
    "&& .MuiTabs-scrollButtons": {"display": "inline-flex", "width": 28, "color": "#fff"},
}
_FRAME_STYLE = {
    "height": "100dvh",  # a phone's own bars cover the foot of 100vh
    "& .MuiAppBar-root": {"bgcolor": _NAVY, "backgroundImage": "none"},
    "& .MuiAppBar-root svg": {"color": "#fff"},
    "& .MuiToolbar-root > .MuiBox-root:last-of-type": {"minWidth": 0},
    "& .MuiToolbar-root .title": {"display": {"xs": "none", "sm": "block"}, "mr": 3},
    "& .MuiToolbar-root > .MuiIconButton-edgeStart": {"mr": {"xs": 0, "sm": 2}},
}
_SIGN_OUT = '<a href="{}" style="color:#fff;font-size:14px;white-space:nowrap">Sign out</a>'
_BADGE = (
    '<span style="background:#f0b429;color:#1a1a1a;font-weight:700;padding:2px 8px;'
    'border-radius:10px;margin-right:8px">Simulated</span>'
)
_NOTICE = '<p role="alert" style="margin:4px 0;padding:6px 10px;background:#e69f0026">{}</p>'


class Shell(pn.viewable.Viewer):
    def __init__(self, state: State) -> None:
        super().__init__()
        self.state = state
        self._pages: dict[str, Page] = {}
        self._visible: Page | None = None
        self._rebuilding = False
        self._report = ReportBox(state)
        self._report.enter()
        self._sidebar = Sidebar(state, self._report)
        self._banner = pn.pane.HTML(sizing_mode="stretch_width", margin=(0, 0, 8, 2))
        self._opening = Card("Opening the dataset")
        self._opening_row = row(self._opening)
        self._opener = Job(
            self._open,
            [self._opening],
            show=state.show_dataset,
            rebuild=self._rebuild,
            outdated=state.follow_uploads,
        )
        self._slot = pn.Column(sizing_mode="stretch_width", margin=0)
        self._tabs = ui.TabMenu(
            items=[name.capitalize() for name in PAGES],
            active=PAGES.index(state.page),
            sx=_TAB_STYLE,
            variant="scrollable",
            sizing_mode="stretch_width",
            styles={"min-width": "0"},
            margin=0,
        )
        header: list[pn.viewable.Viewable] = [self._tabs]
        if address := sign_out_url():
            link = _SIGN_OUT.format(escape(address))
            header.append(pn.pane.HTML(link, margin=(0, 6), align="center"))
        self._window = Window(self._follow_link)
        self._frame = ui.Page(
            title="zdsub",
            site_url="",
            header=header,
            sidebar=[self._sidebar],
            sidebar_width=270,
            sidebar_resizable=False,
            main=[
                pn.Column(
                    self._window,
                    self._banner,
                    self._opening_row,
                    self._slot,
                    sizing_mode="stretch_width",
                    margin=(10, 14),
                )
            ],
            theme_config=_THEME,
            busy_indicator=None,
            sx=_FRAME_STYLE,
        )

        with edit_readonly(self._frame):  # or every visitor's every click would update this page
            self._frame.busy = False

        self._tabs.param.watch(lambda event: state.choose(page=PAGES[event.new]), "active")
        state.param.watch(self._describe, ["dataset", "notices", "page", "own_outlook"])
        state.param.watch(self._start_opening, "dataset")
        state.param.watch(self._rebuild, "rebuild")
        state.param.watch(self._turn_page, ["page", "data"], precedence=1)
        state.param.watch(self._write_url, list(NAMES))
        self._frame.param.watch(self._write_url, "dark_theme")
        Dispatcher().on_change(state.registry.uploads_stamp, state.follow_uploads)
        self._describe()
        entry = state.entries.get(state.dataset)
        if dataset := entry and state.registry.open_if_quick(entry):
            state.show_dataset(dataset)  # so that the page computes while the browser loads it
        else:
            self._turn_page()
            self._start_opening()

    def __panel__(self) -> ui.Page:
        return self._frame

    def close(self) -> None:
        """The visitor has left: stop whatever is still running for them."""
        self._opener.pause()
        for page in (self._report, *self._pages.values()):
            page.leave()

    def _follow_link(self, query: dict[str, str]) -> None:
        with pn.io.hold():
            self.state.follow_link(query)
            self._write_url()

    def _start_opening(self, *_events: object) -> None:
        if self.state.dataset:
            self._opening.clear()
            self._opener.start()

    def _rebuild(self, *_events: object) -> None:
        self._rebuilding = True
        self.state.data = None
        self._start_opening()

    def _open(self) -> Work:
        rebuild, self._rebuilding = self._rebuilding, False
        return partial(self.state.registry.open, self.state.dataset, rebuild=rebuild)

    def _describe(self, *_events: object) -> None:
        state, parts = self.state, []
        if state.page == "outlook" and (own := state.own_outlook):
            badge = _BADGE if own.is_simulated else ""
            parts.append(f"<div>{badge}<b>Outlook from {escape(own.files)}</b></div>")
        elif entry := state.entries.get(state.dataset):
            badge, title = "", entry.spec.title or entry.name
            if entry.spec.simulate:
                badge, title = _BADGE, title.removeprefix("Simulated ")
            parts.append(f"<div>{badge}<b>{escape(title)}</b></div>")
        parts += [_NOTICE.format(escape(notice)) for notice in state.notices]
        self._banner.object = "".join(parts)

    def _turn_page(self, *_events: object) -> None:
        state = self.state
        self._tabs.active = PAGES.index(state.page)
        if state.page not in self._pages:
            self._pages[state.page] = page_class(state.page)(state)
        page = self._pages[state.page]
        self._sidebar.show_groups(page.sidebar)
        self._opening_row.visible = state.data is None and bool(state.dataset)
        self._slot.visible = state.data is not None or not page.needs_data
        if page is not self._visible:
            if self._visible is not None:
                self._visible.leave()
            self._visible = page
            page.enter()
            self._slot.objects = [page]
        self._write_url()

    def _write_url(self, *_events: object) -> None:
        if self.state.data is not None:
            theme = {"theme": "dark"} if self._frame.dark_theme else {}
            self._window.write(self.state.query() | theme, self.state.steps)
