"""The kinds of value that a model option takes. Each checks a value and reads one from text."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any, ClassVar, Final

from zdsub.errors import InputError, suggest

CROSS_VALIDATED: Final = "cv"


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
        shown = value if isinstance(value, Real) else repr(value)
        return InputError(f"{name} must be {self.expected}, not {shown}.")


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
        return InputError(f"There is no {name} {value!r}. {suggest(value, self.choices)}")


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
        return value if value == CROSS_VALIDATED else super()._convert(value)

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
