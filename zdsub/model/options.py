"""The model's options, each declared once with its default, its valid values and its help.

`zdsub.fit`, the command line and the dashboard's URLs derive theirs from here. The module is light
to import, so that the command line starts quickly.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cache
from numbers import Integral, Real
from typing import (
    Annotated,
    Any,
    ClassVar,
    Final,
    Literal,
    NamedTuple,
    get_args,
    get_origin,
    get_type_hints,
)

from zdsub.errors import InputError, suggest
from zdsub.notices import Notice
from zdsub.text import argument_text

CROSS_VALIDATED: Final = "cv"

METHODS = {
    "pl": "Poisson counts",
    "clrl": "Events against background",
    "wclrl": "Events against background, weighted",
    "brl_logit": "Yes or no, logistic",
    "brl_cloglog": "Yes or no, Poisson link",
}
ENGINES = ("native", "statsmodels")
SAMPLINGS = ("uniform", "guided")
FORMS = {"linear": "Linear, as in the paper", "additive": "Additive (our extension)"}
EMPTY_PER_COEFFICIENT = 100
"""With fewer empty voxels for each coefficient, even a subsample's ranking depends on the draw."""
OCCUPIED_PER_COEFFICIENT = 10
"""With fewer voxels with events for each coefficient, a fit may follow chance more than weather."""

_USUAL_PI0 = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)


@dataclass(frozen=True)
class Option(ABC):
    """`help` and `metavar` are for the command line, as is `flag` where the name will not do."""

    _: KW_ONLY
    help: str
    flag: str | None = None
    metavar: ClassVar[str | None] = None

    @property
    @abstractmethod
    def expected(self) -> str:
        """What a value must be, to end the sentence "It must be …"."""

    @abstractmethod
    def _convert(self, value: Any) -> Any:
        """The value in its standard type. Raises TypeError or ValueError if it is not valid."""

    @abstractmethod
    def _read(self, text: str) -> Any: ...

    def check(self, name: str, value: Any) -> Any:
        """A value from a program, in its standard type. `name` is for the error message."""
        try:
            return self._convert(value)
        except (TypeError, ValueError):
            raise self._refusal(name, value) from None

    def parse(self, name: str, text: str) -> Any:
        """A value from a command line or a URL."""
        try:
            return self._convert(self._read(text))
        except ValueError:
            raise self._refusal(name, text) from None

    def _refusal(self, name: str, value: Any) -> InputError:
        return InputError(f"{name} must be {self.expected}, not {argument_text(value)}.")


@dataclass(frozen=True)
class OneOf(Option):
    choices: Collection[str]

    @property
    def expected(self) -> str:
        return f"one of {', '.join(self.choices)}"

    def _convert(self, value: Any) -> str:
        if not isinstance(value, str) or value not in self.choices:
            raise ValueError(value)
        return value

    def _read(self, text: str) -> str:
        return text

    def _refusal(self, name: str, value: Any) -> InputError:
        return InputError(
            f"There is no {name} {argument_text(value)}. {suggest(value, self.choices)}"
        )


@dataclass(frozen=True)
class Number(Option):
    low: float
    high: float = math.inf
    metavar = "NUMBER"

    @property
    def expected(self) -> str:
        return (
            f"a number from {self.low:g} {'up' if self.high == math.inf else f'to {self.high:g}'}"
        )

    def _convert(self, value: Any) -> Any:
        if not isinstance(value, Real) or isinstance(value, bool):
            raise TypeError(value)
        number: Any = value
        if not self.low <= number <= min(self.high, 1e300):
            raise ValueError(value)
        return float(value)

    def _read(self, text: str) -> Any:
        return float(text)


@dataclass(frozen=True)
class WholeNumber(Number):
    low: int
    high: int
    metavar = "INTEGER"

    @property
    def expected(self) -> str:
        return f"a whole number from {self.low} to {self.high:,}"

    def _convert(self, value: Any) -> int:
        if not isinstance(value, Integral):
            raise TypeError(value)
        super()._convert(value)
        return int(value)

    def _read(self, text: str) -> int:
        return int(text)


@dataclass(frozen=True)
class Share(Number):
    """In text, 0.001 can also be written 0.1%."""

    low: float = math.ulp(0)
    high: float = 1
    metavar = "SHARE"

    @property
    def expected(self) -> str:
        return "a share above 0 and at most 1 (0.01 keeps 1%)"

    def _read(self, text: str) -> float:
        number = float(text.strip().removesuffix("%"))
        # Through the exponent, so that 0.7% is the very same float as 0.007.
        return float(f"{number:.15f}e-2") if "%" in text else number


@dataclass(frozen=True)
class NumberOrCrossValidated(Number):
    metavar = f"NUMBER|{CROSS_VALIDATED}"

    @property
    def expected(self) -> str:
        return f"'{CROSS_VALIDATED}' or {super().expected}"

    def _convert(self, value: Any) -> Any:
        if isinstance(value, str) and value == CROSS_VALIDATED:
            return value
        return super()._convert(value)

    def _read(self, text: str) -> Any:
        return CROSS_VALIDATED if text.strip().lower() == CROSS_VALIDATED else float(text)


@dataclass(frozen=True)
class CovariateNames(Option):
    """One name or several. A URL separates them by commas, and a command line repeats the flag."""

    metavar = "NAME"

    @property
    def expected(self) -> str:
        return "a list of covariate names"

    def _convert(self, value: Any) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(str, [value] if isinstance(value, str) else value)))

    def _read(self, text: str) -> list[str]:
        return [name for name in text.split(",") if name]


def pi0_keeping(wanted: float, empty_voxels: int) -> float:
    """The smallest round share that keeps about `wanted` of the empty voxels, or more."""
    return next((share for share in _USUAL_PI0 if share * empty_voxels >= wanted), 1.0)


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """What the fit of a table and the fit of a dataset have in common."""

    method: Annotated[str, OneOf(METHODS, help="The composite likelihood to maximise.")] = "pl"
    pi0: Annotated[
        float | None,
        Share(
            help="The share of empty voxels to keep, as 0.001 or 0.1%. By default, enough that the "
            "draw hardly matters."
        ),
    ] = None
    pi1: Annotated[float, Share(help="The share of voxels with events to keep.")] = 1.0
    bags: Annotated[int, WholeNumber(1, 1000, help="How many subsamples to average over.")] = 1
    seed: Annotated[int, WholeNumber(0, 2**64 - 1, help="Fixes the random draws.")] = 0
    engine: Annotated[str, OneOf(ENGINES, help="The solver. Both give the same fit.")] = "native"
    sampling: Annotated[
        str | None,
        OneOf(
            SAMPLINGS,
            help="guided prefers informative empty voxels, and needs pl. By default it is uniform "
            "with --pi0, and guided without.",
        ),
    ] = None
    splines: Annotated[
        tuple[str, ...], CovariateNames(flag="--spline", help="Give this covariate a spline.")
    ] = ()
    penalty: Annotated[
        float | Literal["cv"],
        NumberOrCrossValidated(0, help="The lasso penalty. cv chooses it by cross-validation."),
    ] = 0.0
    l1_ratio: Annotated[
        float, Number(0, 1, help="The penalty's share of lasso: 1 is lasso, and 0 is ridge.")
    ] = 1.0


@dataclass(frozen=True, kw_only=True)
class ModelOptions(FitOptions):
    """The options of a dataset's model. With a table, one simply leaves a column out."""

    without: Annotated[tuple[str, ...], CovariateNames(help="Leave this covariate out.")] = ()
    form: Annotated[
        str,
        OneOf(
            FORMS,
            help="linear fits straight lines to each season and period, as the paper does. "
            "additive fits one model of curves to them all. By default, the form in the dataset's "
            "catalog entry, or else linear.",
        ),
    ] = "linear"


@cache
def options_of(declaring: type) -> dict[str, Option]:
    """The options among a dataclass's fields, in their order."""
    hints = get_type_hints(declaring, include_extras=True)
    return {name: get_args(h)[1] for name, h in hints.items() if get_origin(h) is Annotated}


MODEL_OPTIONS = options_of(ModelOptions)


def flag_of(name: str) -> str:
    return MODEL_OPTIONS[name].flag or f"--{name.replace('_', '-')}"


class Conflict(NamedTuple):
    """Two options that do not go together. Setting either to its default ends the conflict.

    A command or a program gets the `refusal`, or if there is none, a warning that `option` has no
    effect. The dashboard resets whichever of the two was not just chosen.
    """

    option: str
    other: str
    holds: Callable[[Any, Any], bool]  # of their values
    reason: str  # follows "since"
    refusal: str = ""  # may name any option's value, as {method}


_NATIVE_ONLY = "only the native engine can fit a penalty or the additive form"
_OWN_PENALTY = "the additive form chooses its own"
_ADDITIVE_REFUSAL = (
    "The additive form chooses its own penalty, and needs the native engine. "
    "Leave out the penalty and the engine, or choose the linear form."
)
CONFLICTS = (
    Conflict(
        "penalty",
        "form",
        lambda penalty, form: form == "additive" and penalty not in (0, CROSS_VALIDATED),
        _OWN_PENALTY,
        _ADDITIVE_REFUSAL,
    ),
    Conflict(
        "engine",
        "form",
        lambda engine, form: form == "additive" and engine != "native",
        _NATIVE_ONLY,
        _ADDITIVE_REFUSAL,
    ),
    Conflict(
        "penalty",
        "form",
        lambda penalty, form: form == "additive" and penalty == CROSS_VALIDATED,
        _OWN_PENALTY,
    ),
    Conflict(
        "splines",
        "form",
        lambda splines, form: form == "additive" and bool(splines),
        "the additive form gives every covariate a curve",
    ),
    Conflict(
        "sampling",
        "method",
        lambda sampling, method: sampling == "guided" and method != "pl",
        "guided sampling works only with the method pl",
        "Guided sampling works with the method 'pl' only, not '{method}'. "
        "Choose 'pl', or uniform sampling.",
    ),
    Conflict(
        "engine",
        "penalty",
        lambda engine, penalty: bool(penalty) and engine != "native",
        _NATIVE_ONLY,
        "A penalty needs the native engine. Choose it, or a penalty of 0.",
    ),
)


def conflicts_in(values: Mapping[str, Any]) -> list[Conflict]:
    """Among the values of some options, by name."""
    return [
        conflict
        for conflict in CONFLICTS
        if {conflict.option, conflict.other} <= values.keys()
        and conflict.holds(values[conflict.option], values[conflict.other])
    ]


def refuse_conflicts(values: Mapping[str, Any]) -> None:
    for option, other, _, _, refusal in conflicts_in(values):
        if refusal:
            text = refusal.format_map(values)
            raise InputError(Notice("conflicting_options", text, options=[option, other]))


@dataclass(frozen=True, kw_only=True)
class FitSettings(FitOptions):
    """The options of one fit, checked. Equal settings give equal fits, so they key caches."""

    # Only a dataset chooses these three by itself. A table is fitted whole unless told otherwise.
    pi0: Annotated[float, MODEL_OPTIONS["pi0"]] = 1.0
    sampling: Annotated[str, MODEL_OPTIONS["sampling"]] = "uniform"
    penalty: Annotated[float, Number(0, help="The lasso penalty.")] = 0.0

    def __post_init__(self) -> None:
        for name, option in options_of(FitSettings).items():
            object.__setattr__(self, name, option.check(name, getattr(self, name)))
        object.__setattr__(self, "splines", tuple(sorted(self.splines)))
        refuse_conflicts(vars(self))

    @property
    def subsampled(self) -> bool:
        return self.pi0 < 1 or self.pi1 < 1

    @property
    def distinct_bags(self) -> int:
        """Without subsampling all bags are the same, and one is fitted."""
        return self.bags if self.subsampled else 1

    @property
    def uses_dummies(self) -> bool:
        """Whether events are set against a dummy row for every voxel, empty or not."""
        return self.method in ("clrl", "wclrl")

    @property
    def models_presence(self) -> bool:
        return self.method in ("brl_logit", "brl_cloglog")
