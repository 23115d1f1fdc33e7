"""The datasets that a server offers: those of its catalog, then those that visitors added."""

import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from zdsub.catalog.dataset import DatasetSpec
from zdsub.catalog.loader import find_catalog, load_catalog
from zdsub.dask_cluster import Cluster
from zdsub.errors import CatalogError, ZdsubError, suggest
from zdsub.voxels.home import store_folder
from zdsub.voxels.manifest import read_manifest
from zdsub.voxels.uploads_folder import catalogs_in_place, is_upload, move_out_of_cache

if TYPE_CHECKING:  # listing the datasets needs none of what these import
    from zdsub.voxels.dataset import Dataset
    from zdsub.workspace.workspace import Workspace


class RegisteredDataset(NamedTuple):
    name: str
    spec: DatasetSpec
    catalog: Path

    @property
    def is_upload(self) -> bool:
        return is_upload(self.catalog.parent)


class DatasetRegistry:
    """Safe to share between threads. Catalogs are read anew, so edits need no restart."""

    def __init__(self, catalog: Path | None = None, scheduler: str | None = None) -> None:
        self._workspace: Workspace | None = None
        self._catalog = catalog
        self._scheduler = scheduler
        self._open: dict[str, Dataset] = {}
        self._connecting = threading.Lock()
        self._creating = threading.Lock()

    @property
    def workspace(self) -> "Workspace":
        from zdsub.workspace.workspace import Workspace

        with self._creating:
            self._workspace = self._workspace or Workspace(revisits=True)
            return self._workspace

    def entries(self) -> tuple[dict[str, RegisteredDataset], list[str]]:
        """The datasets by name, and warnings: of unreadable catalogs, and uploads in the cache."""
        entries: dict[str, RegisteredDataset] = {}
        problems: list[str] = [*move_out_of_cache()]
        for path in [self._catalog, *catalogs_in_place()]:
            try:
                catalog = load_catalog(find_catalog(path))
            except CatalogError as error:
                problems.append(error.notice)
                continue
            for name, spec in catalog.datasets.items():
                entries.setdefault(name, RegisteredDataset(name, spec, catalog.path))
        return entries, problems

    def entry(self, name: str) -> RegisteredDataset:
        entries, _ = self.entries()
        if name not in entries:
            raise CatalogError(f"There is no dataset '{name}'. {suggest(name, entries)}")
        return entries[name]

    def uploads_stamp(self) -> list[tuple[Path, int]]:
        """Changes when an upload comes, changes or goes, and is quick to ask for."""
        with suppress(OSError):
            return [(path, path.stat().st_mtime_ns) for path in catalogs_in_place()]
        return []

    def open(self, name: str, *, rebuild: bool = False) -> "Dataset":
        """The dataset, built first if need be. All visitors get the same object."""
        from zdsub.voxels.dataset import open_entry

        entry = self.entry(name)
        dataset = open_entry(*entry, cluster=self._connect(), rebuild=rebuild)
        known = self._open.get(name)
        if known is None or known.key != dataset.key or rebuild:
            self._open[name] = known = dataset
        return known

    def open_if_quick(self, entry: RegisteredDataset) -> "Dataset | None":
        """The dataset, if it is open already and its files have not changed since."""
        known = self._open.get(entry.name)
        if known is None or self._scheduler or known.spec != entry.spec:
            return None
        with suppress(ZdsubError):
            if known.folder == store_folder(*entry) and known.folder.exists():
                is_renewed = (
                    known.manifest.is_earlier_reading
                    and not read_manifest(known.folder, known.name).is_earlier_reading
                )
                return known if known.has_current_regions and not is_renewed else None
        return None

    def _connect(self) -> Cluster | None:
        with self._connecting:
            cluster = self.workspace.cluster
            if self._scheduler and (cluster is None or cluster.client.status != "running"):
                self.workspace.cluster = Cluster(self._scheduler)
                self.workspace.forget_results()  # their fits read through the lost connection
            return self.workspace.cluster
