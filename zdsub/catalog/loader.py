"""Find a catalog, read it and check it."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field, ValidationError, field_validator

from zdsub.catalog.base import Section, describe_faults
from zdsub.catalog.dataset import NAME_PATTERN, NAME_RULE, DatasetSpec
from zdsub.catalog.yaml_document import read_document
from zdsub.errors import CatalogError, suggest
from zdsub.notices import Notice, Remedy, quoted_key

FILE_NAME = "data_catalog.yaml"
VERSION = 1


@dataclass(frozen=True)
class Catalog:
    """The checked datasets of one catalog file, in the file's order."""

    path: Path
    datasets: dict[str, DatasetSpec]

    def dataset(self, name: str) -> DatasetSpec:
        """The dataset called `name`."""
        if name not in self.datasets:
            raise CatalogError(
                f"{self.path} has no dataset '{name}'. {suggest(name, self.datasets)}"
            )
        return self.datasets[name]


class _CatalogFile(Section):
    version: int = Field(VERSION, ge=1, le=VERSION)
    datasets: dict[str, DatasetSpec] = Field(min_length=1)

    @field_validator("datasets")
    @classmethod
    def _check_names(cls, datasets: dict[str, DatasetSpec]) -> dict[str, DatasetSpec]:
        for name in datasets:
            if not re.fullmatch(NAME_PATTERN, name):
                raise ValueError(
                    Notice(
                        "bad_name",
                        f"'{name}' cannot name a dataset: {NAME_RULE}",
                        Remedy(", and put any other wording under ", quoted_key("title")),
                        ".",
                    )
                )
        return datasets


def packaged_catalog() -> Path:
    """The catalog of simulated datasets: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).absolute().parent.parent
    return package / FILE_NAME if (package / FILE_NAME).is_file() else package.parent / FILE_NAME


def find_catalog(path: str | os.PathLike[str] | None = None) -> Path:
    """`path`, else ZDSUB_CATALOG, else ./data_catalog.yaml, else the packaged catalog."""
    chosen = path or os.environ.get("ZDSUB_CATALOG", "").strip()
    if not chosen:
        local = Path.cwd() / FILE_NAME
        return local if local.is_file() else packaged_catalog()
    found = Path(os.path.expanduser(chosen)).absolute()  # noqa: PTH111 (Path's raises on "~name")
    if found.is_dir():
        found /= FILE_NAME
    if not found.is_file():
        remedy = "Check the path" if path else "Correct or unset ZDSUB_CATALOG"
        raise CatalogError(f"There is no catalog at {found}. {remedy}; `zdsub init` drafts one.")
    return found


def load_catalog(path: str | os.PathLike[str] | None = None) -> Catalog:
    """Read and check the catalog that `find_catalog` finds. Its data files are not opened."""
    found = find_catalog(path)
    document = read_document(found)
    if not isinstance(document.content, dict):
        raise CatalogError(
            Notice(
                "not_a_catalog",
                f"{found} is not a catalog: it should hold the keys ",
                quoted_key("version"),
                " and ",
                quoted_key("datasets"),
                ". `zdsub init` drafts one.",
            )
        )
    # Before the keys are checked, since a later version may well have new ones.
    version = str(document.content.get("version"))
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", version) and float(version) > VERSION:
        raise CatalogError(
            f"{found} is a version {version} catalog, and this zdsub reads version {VERSION}. "
            "Upgrade zdsub."
        )
    try:
        checked = _CatalogFile.model_validate(document.content, context={"folder": found.parent})
    except ValidationError as error:
        raise CatalogError(describe_faults(error, document.place)) from None
    return Catalog(found, checked.datasets)
