"""What the user chose: which strata, and how to fit them."""

from dataclasses import dataclass, replace

from zdsub.errors import InputError
from zdsub.model.options import (
    CROSS_VALIDATED,
    MODEL_OPTIONS,
    FitSettings,
    ModelOptions,
    options_of,
)
from zdsub.periods import ALL
from zdsub.text import format_share


@dataclass(frozen=True)
class ModelSpec(ModelOptions):
    """With `pi0` None, each fit keeps enough empty voxels that the draw hardly matters."""

    season: str = ALL
    period: int | str = ALL

    def __post_init__(self) -> None:
        if isinstance(self.period, str) and self.period.isdecimal():  # as a command line gives it
            object.__setattr__(self, "period", int(self.period))
        for name in ("form", "without", "splines"):  # the others are checked with a fit's settings
            object.__setattr__(self, name, MODEL_OPTIONS[name].check(name, getattr(self, name)))

    @property
    def is_additive(self) -> bool:
        return self.form == "additive"

    @property
    def may_guide(self) -> bool:
        return self.method == "pl" and self.sampling != "uniform"

    def settings(self, automatic_pi0: float = 1.0) -> FitSettings:
        """The settings of one fit; a cross-validated penalty is left at 0. Raises if invalid."""
        values = {name: getattr(self, name) for name in options_of(FitSettings)}
        values["splines"] = tuple(name for name in self.splines if name not in self.without)
        if self.pi0 is None:
            values["pi0"] = automatic_pi0
        if self.sampling is None:
            guided = self.may_guide and self.pi0 is None and automatic_pi0 < 1
            values["sampling"] = "guided" if guided else "uniform"
        if self.penalty == CROSS_VALIDATED:
            values["penalty"] = 0.0
        if self.is_additive:
            if values["penalty"] or self.engine != "native":
                raise InputError(
                    "The additive form chooses its own penalty, and needs the native engine. "
                    "Leave out the penalty and the engine, or choose the linear form."
                )
            values["splines"] = ()  # every covariate has one
        return FitSettings(**values)

    def describe_extras(self) -> str:
        """Whatever differs from the defaults, other than method, π₀ and bags."""
        penalty = "by cross-validation" if isinstance(self.penalty, str) else f"{self.penalty:.3g}"
        kind = "lasso" if self.l1_ratio == 1 else f"elastic net (L1 share {self.l1_ratio:g})"
        phrases = {
            "form": f"{self.form} form",
            "pi1": f"π₁ {format_share(self.pi1)}",
            "seed": f"seed {self.seed}",
            "engine": self.engine,
            "sampling": f"{self.sampling} sampling",
            "without": f"without {', '.join(self.without)}",
            "splines": f"spline in {', '.join(self.splines)}",
            "penalty": f"{kind} penalty {penalty}",
        }
        # So that a new option is never missing from a figure's settings.
        for name in MODEL_OPTIONS:
            if name not in ("method", "pi0", "bags", "l1_ratio"):
                phrases.setdefault(name, f"{name} {getattr(self, name)}")
        changed = (name for name in phrases if getattr(self, name) != getattr(ModelSpec, name))
        return "; ".join(phrases[name] for name in changed)

    def describe(self, pi0: str | None = None) -> str:
        """All the settings on one line; `pi0` says what an automatic π₀ came to."""
        share = pi0 or ("automatic" if self.pi0 is None else format_share(self.pi0))
        bags = f"{self.bags} bag{'s' * (self.bags > 1)}"
        rest = replace(self, seed=0).describe_extras()
        return f"{self.method}, π₀ {share}, {bags}, seed {self.seed}{'; ' + rest if rest else ''}"
