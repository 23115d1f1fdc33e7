"""Random fields that drift and evolve, as sums of waves.

Each wave has a complex normal amplitude, whose variance falls with its wavenumber as in a Matérn
spectrum. Independent amplitudes are drawn once in each lifetime, and blended by a cosine and a sine
so that the variance stays 1 in between. A turning phase carries the whole field along with a steady
wind. With finitely many waves, the field repeats after `repeat_km`.

The fields are functions of place and time, so every grid samples the same weather, and any month
can be made without those before it.
"""

from dataclasses import dataclass

import numpy as np

from zdsub.grid import EARTH_RADIUS_KM

CENTRE = (2.5, 46.5)
KM_PER_DEGREE_NORTH = float(np.radians(EARTH_RADIUS_KM))
KM_PER_DEGREE_EAST = KM_PER_DEGREE_NORTH * float(np.cos(np.radians(CENTRE[1])))

_DRIFT_KM_PER_HOUR = (26.0, 9.0)  # east and north
_SPECTRAL_SLOPE = -3.5  # of the power: steep enough for a smooth field with a smooth gradient


@dataclass(frozen=True)
class RandomField:
    """A Gaussian field with mean 0 and variance 1, carried east-north-east."""

    stream: int
    """Tells this field's random numbers from the others'."""
    wavelength_km: float
    lifetime_hours: float
    repeat_km: float
    harmonics: int
    elongation: float = 0.0
    """From 0 for round features, towards 1 for bands that lie south-west to north-east."""

    def _wavenumbers(self) -> tuple[np.ndarray, np.ndarray]:
        east = 2 * np.pi / self.repeat_km * np.arange(self.harmonics + 1)
        return east, np.concatenate([-east[:0:-1], east])

    def amplitudes(self, seed: int, hours: np.ndarray) -> np.ndarray:
        """Complex amplitudes (time, north, east), at hours counted from a fixed origin."""
        east, north = self._wavenumbers()
        north = north[:, None]
        squared = east**2 + north**2 + 2 * self.elongation * east * north
        power = (1 + squared * (self.wavelength_km / (2 * np.pi)) ** 2 / 2) ** _SPECTRAL_SLOPE
        power[:, 0] /= 2  # these waves appear twice, once in each direction
        knots, phases = np.divmod(hours / self.lifetime_hours, 1)
        first = int(knots.min())
        draws = np.array(
            [
                np.random.default_rng([seed, self.stream, knot]).standard_normal((*power.shape, 2))
                for knot in range(first, int(knots.max()) + 2)
            ]
        ).view(complex)[..., 0]
        index, angle = knots.astype(int) - first, np.pi / 2 * phases[:, None, None]
        blend = np.cos(angle) * draws[index] + np.sin(angle) * draws[index + 1]
        time = hours[:, None, None]
        blend *= np.exp(-1j * east * _DRIFT_KM_PER_HOUR[0] * time)
        blend *= np.exp(-1j * north * _DRIFT_KM_PER_HOUR[1] * time)
        return (blend * np.sqrt(power / power.sum())).astype(np.complex64)

    def slopes(self, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The amplitudes of the field's change per 1000 km, eastwards and northwards."""
        east, north = ((1000j * k).astype(np.complex64) for k in self._wavenumbers())
        return amplitudes * east, amplitudes * north[:, None]

    def evaluate(self, amplitudes: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The field as float32 (time, lat, lon)."""
        east, north = self._wavenumbers()
        x, y = (lon - CENTRE[0]) * KM_PER_DEGREE_EAST, (lat - CENTRE[1]) * KM_PER_DEGREE_NORTH
        rows = np.exp(1j * np.outer(y, north)).astype(np.complex64) @ amplitudes
        # Real and imaginary parts interleaved: a real product gives just the real part.
        columns = np.exp(-1j * np.outer(x, east)).astype(np.complex64).view(np.float32)
        return rows.view(np.float32) @ np.ascontiguousarray(columns.T)
