"""What the user chose: which strata, and how to fit them."""

from dataclasses import dataclass, replace
from typing import Final, Literal

from zdsub.errors import InputError
from zdsub.model.settings import FitSettings
from zdsub.periods import ALL
from zdsub.text import format_share

CROSS_VALIDATED: Final = "cv"


@dataclass(frozen=True)
class ModelSpec:
    """With `pi0` None, each stratum gets the default for its size."""

    season: str = ALL
    period: int | str = ALL
    method: str = "pl"
    pi0: float | None = None
    pi1: float = 1.0
    bags: int = 1
    seed: int = 0
    engine: str = "native"
    sampling: str = "uniform"
    without: tuple[str, ...] = ()
    splines: tuple[str, ...] = ()
    penalty: float | Literal["cv"] = 0.0
    l1_ratio: float = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.period, str) and self.period.isdecimal():  # as a command line gives it
            object.__setattr__(self, "period", int(self.period))

    def settings(self, default_pi0: float = 1.0) -> FitSettings:
        """The settings of one fit; a cross-validated penalty is left at 0. Raises if invalid."""
        return FitSettings(
            method=self.method,
            pi0=default_pi0 if self.pi0 is None else self.pi0,
            pi1=self.pi1,
            bags=self.bags,
            seed=self.seed,
            engine=self.engine,
            sampling=self.sampling,
            splines=tuple(name for name in self.splines if name not in self.without),
            penalty=0.0 if isinstance(self.penalty, str) else self.penalty,
            l1_ratio=self.l1_ratio,
        )

    def describe_extras(self) -> str:
        """Whatever differs from the defaults, other than method, π₀ and bags."""
        penalty = "by cross-validation" if isinstance(self.penalty, str) else f"{self.penalty:.3g}"
        kind = "lasso" if self.l1_ratio == 1 else f"elastic net (L1 share {self.l1_ratio:g})"
        extras = {
            f"π₁ {format_share(self.pi1)}": self.pi1 != 1,
            f"seed {self.seed}": self.seed != 0,
            self.engine: self.engine != "native",
            f"{self.sampling} sampling": self.sampling != "uniform",
            f"without {', '.join(self.without)}": bool(self.without),
            f"spline in {', '.join(self.splines)}": bool(self.splines),
            f"{kind} penalty {penalty}": bool(self.penalty),
        }
        return "; ".join(text for text, applies in extras.items() if applies)

    def describe(self, pi0: str | None = None) -> str:
        """All the settings on one line; `pi0` says what an automatic π₀ came to."""
        share = pi0 or ("automatic" if self.pi0 is None else format_share(self.pi0))
        bags = f"{self.bags} bag{'s' * (self.bags > 1)}"
        rest = replace(self, seed=0).describe_extras()
        return f"{self.method}, π₀ {share}, {bags}, seed {self.seed}{'; ' + rest if rest else ''}"


def parse_share(text: str, name: str) -> float:
    """A share written as 0.001 or as 0.1%."""
    written = text.strip()
    try:
        # Through the exponent, so that 0.7% is the very same float as 0.007.
        number = float(written.removesuffix("%"))
        share = float(f"{number:.15f}e-2") if written.endswith("%") else number
    except ValueError:
        share = float("nan")
    if not 0 < share <= 1:
        raise InputError(
            f"{name} must be a share above 0 and at most 1, such as 0.001 or 0.1%, not {text!r}."
        )
    return share


def parse_penalty(text: str) -> float | Literal["cv"]:
    """A number from 0 up, or "cv" for the one that cross-validation chooses."""
    if text.strip().lower() == CROSS_VALIDATED:
        return CROSS_VALIDATED
    try:
        if 0 <= float(text) < float("inf"):
            return float(text)
    except ValueError:
        pass
    raise InputError(f"penalty must be 'cv' or a number from 0 up, not {text!r}.")
