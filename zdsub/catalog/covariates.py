"""One entry under a dataset's `covariates`."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from zdsub.catalog.base import Patterns, Section, as_list
from zdsub.notices import Notice, Remedy, joined, quoted_key

Builtin = Literal["altitude", "distance_to_sea", "relief_1", "relief_2", "relief_3", "relief_4"]
Transform = Literal["sqrt", "log1p"]
Aggregate = Literal["mean", "first", "max", "sum"]
Accumulation = Literal["step", "run", "day", "none"]


class Resolution(NamedTuple):
    """Of weather files: the size of a cell, and the usual time step, or 0 if there is none."""

    degrees: float
    hours: float


def _refuse_switch(number: Any) -> Any:
    if isinstance(number, bool):
        raise ValueError("give the number that stands for a missing value, such as 0.")
    return number


def _as_numbers(value: Any) -> Any:
    """A field of a page gives them between commas."""
    return value.split(",") if isinstance(value, str) else as_list(value)


# Values are float32.
Number = Annotated[float, Field(ge=-1e30, le=1e30), BeforeValidator(_refuse_switch)]
Markers = Annotated[
    tuple[Number, ...], BeforeValidator(_as_numbers), Field(min_length=1, max_length=8)
]
Name = Annotated[str, Field(min_length=1)]
Names = Annotated[tuple[Name, ...], Field(min_length=2, max_length=8)]

_OPERATIONS = ("product", "length", "neighbourhood_mean", "neighbourhood_max", "change")
_FILE_KEYS = {
    "variable",
    "level",
    "level_type",
    "aggregate",
    "accumulation",
    "static",
    "fill",
    "missing",
}


class Derivation(Section):
    """How a covariate follows from others, which are named and taken in their own units."""

    product: Names | None = None
    length: Names | None = None
    minus: Names | None = None
    neighbourhood_mean: Name | None = None
    neighbourhood_max: Name | None = None
    size: Annotated[int, Field(ge=3, le=101)] = 3
    change: Name | None = None

    @property
    def operations(self) -> list[str]:
        return [key for key in _OPERATIONS if getattr(self, key) is not None]

    @property
    def inputs(self) -> tuple[str, ...]:
        given = [getattr(self, key) for key in (*_OPERATIONS, "minus")]
        return tuple(name for names in given if names for name in as_list(names))

    def describe(self) -> str:
        """Such as "cape × rain"."""
        if self.product:
            return " × ".join(self.product)
        if self.length:
            vectors = (f"({', '.join(names)})" for names in (self.length, self.minus) if names)
            return f"Length of {' − '.join(vectors)}"
        if self.change:
            return f"Change in {self.change} since the last period"
        kind = "Mean" if self.neighbourhood_mean else "Maximum"
        return f"{kind} of {self.inputs[0]} over {self.size} × {self.size} cells"

    @model_validator(mode="after")
    def _check_details(self) -> Self:
        if self.minus and len(self.minus) != len(self.length or ()):
            raise ValueError(
                Notice(
                    "stray_key",
                    quoted_key("minus"),
                    " goes with ",
                    quoted_key("length"),
                    ", and needs as many components.",
                )
            )
        around = self.neighbourhood_mean or self.neighbourhood_max
        if self.size != Derivation.model_fields["size"].default and not around:
            raise ValueError(
                Notice(
                    "stray_key",
                    quoted_key("size"),
                    " goes with ",
                    quoted_key("neighbourhood_mean"),
                    " or ",
                    quoted_key("neighbourhood_max"),
                    ".",
                )
            )
        if self.size % 2 == 0:
            raise ValueError(
                Notice(
                    "even_size",
                    quoted_key("size"),
                    " must be odd, so that a cell lies amid its neighbourhood.",
                )
            )
        return self


class CovariateSpec(Derivation):
    """A variable in weather files, a static field that zdsub supplies, or a derived covariate."""

    path: Patterns | None = None
    variable: str | None = None
    level: float | None = None
    level_type: str | None = None
    aggregate: Aggregate | None = None
    accumulation: Accumulation | None = None
    static: bool | None = None
    fill: Number | None = None
    missing: Markers | None = None
    transform: Transform | None = None
    builtin: Builtin | None = None
    label: str | None = None
    input_only: bool = False

    @property
    def derivation(self) -> Derivation | None:
        keys = self.model_dump(include=set(Derivation.model_fields), exclude_defaults=True)
        return Derivation(**keys) if keys else None

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        sources = [each for each in (self.path, self.builtin) if each is not None]
        if len(sources) + len(self.operations) != 1:
            raise ValueError(
                Notice(
                    "one_source",
                    "give either ",
                    quoted_key("path"),
                    " (with ",
                    quoted_key("variable"),
                    ") or ",
                    quoted_key("builtin"),
                    ", or one of ",
                    *joined(", ", map(quoted_key, _OPERATIONS)),
                    ".",
                )
            )
        if not self.path and (extra := self.model_fields_set & _FILE_KEYS):
            kind = "builtin" if self.builtin else "derived"
            raise ValueError(
                Notice(
                    "stray_key",
                    quoted_key(min(extra)),
                    f" has no meaning for a {kind} covariate: remove it.",
                )
            )
        if self.static and (self.aggregate or self.accumulation):
            raise ValueError(
                Notice(
                    "stray_key",
                    "a static covariate takes no ",
                    quoted_key("aggregate"),
                    " or ",
                    quoted_key("accumulation"),
                    ".",
                )
            )
        if self.input_only and self.transform:
            raise ValueError(
                Notice(
                    "stray_key",
                    "inputs are taken in their own units",
                    Remedy(": remove ", quoted_key("transform")),
                    ".",
                )
            )
        return self
