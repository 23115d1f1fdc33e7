"""Giving one weather model's field the sign, marker and units of another's."""

import math
from dataclasses import dataclass, replace

import numpy as np

from zdsub.readers.weather.equivalents import GEOPOTENTIAL, Form, Quantity
from zdsub.readers.weather.fields import Field, Loader, Window
from zdsub.readers.weather.units import conversion

_GRAVITY = 9.80665  # m s-2, as geopotential height is defined
_MARKER_TOLERANCE = 0.5  # Packing moves a marker a little.


@dataclass(frozen=True)
class _ScaledLoader:
    load: Loader
    factor: float

    def __call__(self, addresses: np.ndarray, window: Window) -> np.ndarray:
        return self.load(addresses, window) * np.float32(self.factor)


@dataclass(frozen=True)
class _SignedLoader:
    """It takes the size of each value, since tools that convert files may have turned the sign."""

    load: Loader
    given: Form
    wanted: Form

    def __call__(self, addresses: np.ndarray, window: Window) -> np.ndarray:
        values, marker = self.load(addresses, window), self.given.undefined
        undefined = np.isnan(values)
        if marker:  # A zero cannot be told from a true one.
            undefined |= np.abs(values - marker) < _MARKER_TOLERANCE
        signed = self.wanted.sign * np.abs(values)
        return np.where(undefined, np.float32(self.wanted.undefined), signed)


def translated(
    field: Field, quantity: Quantity, given: Form, wanted: Form, units: str
) -> tuple[Field, list[str]]:
    """The field, which has the `given` form, as the `wanted` one in `units`; and what was done."""
    if quantity is GEOPOTENTIAL and not conversion(field.units, units):
        for old, new, factor in (("m", "m2 s-2", _GRAVITY), ("m2 s-2", "m", 1 / _GRAVITY)):
            if (scale := conversion(field.units, old)) and conversion(new, units):
                load = _ScaledLoader(field.load, scale[0] * factor)
                done = f"It is converted from {field.units} to {units}."
                return replace(field, load=load, units=new), [done]
    if not wanted.sign or given.model == wanted.model:
        return field, []
    steps = []
    if given.sign != wanted.sign:
        steps.append(f"It is made {'positive' if wanted.sign > 0 else 'negative'}, as in training.")
    if given.undefined < 0:
        steps.append(f"Its {given.undefined:g} is taken as undefined.")
    elif given.undefined == 0 and math.isnan(wanted.undefined):
        steps.append(f"It is 0 without free convection, where {wanted.model} has no value.")
    return replace(field, load=_SignedLoader(field.load, given, wanted)), steps
