"""What a thermal camera sees of a surface, and the temperature that it should report.

The FLIR readers and the emissivity stage share these equations, so this module imports neither.
Radiance is in the camera's own scale, 1 / (exp(B / T) - F), with T in kelvin.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from irpipe._common.arrays import Array, Pixels

ZERO_CELSIUS_K = 273.15

# The bottom of a usual camera's range: a limit below this touches no real pixel.
_COLDEST_READING_C = -20.0

# Few enough to stay in the cache through a dozen passes.
_BLOCK_PIXELS = 2**16


@dataclass(frozen=True)
class Optics:
    """A camera's settings and constants. The settings default to a FLIR's factory values."""

    emissivity: float = 0.95
    reflected_C: float = 20.0
    distance_m: float = 1.0
    humidity_percent: float = 50.0
    air_C: float = 20.0
    window_C: float = 20.0
    window_transmission: float = 1.0
    planck_b_K: float = 1420.1
    planck_f: float = 1.0
    air_x: float = 1.9
    air_alpha1: float = 0.006569
    air_alpha2: float = 0.01262
    air_beta1: float = -0.002276
    air_beta2: float = -0.00667
    # Stands in for the fit to distance and humidity, unless it is 0.
    air_transmission: float = 0.0

    @classmethod
    def from_mapping(cls, known: Mapping[str, float]) -> "Optics":
        """Defaults stand for what is missing, and other keys are passed over."""
        return cls(**{f.name: known[f.name] for f in fields(cls) if f.name in known})

    def of_black_body(self) -> "Optics":
        """The same camera, with a black body against its lens."""
        return replace(self, emissivity=1, air_transmission=1, window_transmission=1)


def overridden(known: Mapping[str, float], given: Mapping[str, float]) -> dict[str, float]:
    """Settings with others laid over them. To describe the air sets aside a stored transmission.

    >>> overridden({"air_transmission": 1.0}, {"distance_m": 50})
    {'distance_m': 50}
    """
    describes_air = "distance_m" in given or "humidity_percent" in given
    kept = {k: v for k, v in known.items() if not (describes_air and k == "air_transmission")}
    return kept | dict(given)


def radiance(temperature_C: float, optics: Optics) -> float:
    """A black body's radiance in the camera's band."""
    # Written with the negative exponent, which cannot overflow near absolute zero.
    decay = math.exp(-optics.planck_b_K / (temperature_C + ZERO_CELSIUS_K))
    return decay / (1 - optics.planck_f * decay)


def temperature(radiances: Array, optics: Optics) -> Array:
    """The black bodies' temperatures in degrees C. NaN where there is none, as at zero or less."""
    with np.errstate(all="ignore"):
        kelvin = optics.planck_b_K / np.log(1 / radiances + optics.planck_f)
        possible = (radiances > 0) & (kelvin > 0) & (kelvin < np.inf)
    return np.where(possible, kelvin - ZERO_CELSIUS_K, np.nan)


def air_transmission(optics: Optics) -> float:
    """The fraction of the radiation that crosses all the air between the surface and the camera.

    This is FLIR's empirical fit, over the whole distance. Open tools often apply it to each half
    and multiply, which absorbs too much and misses the vendor's exports by 0.1 K at 5 m.
    The fit falls to zero and below in many kilometres of damp air.

    >>> round(air_transmission(Optics(distance_m=5)), 3)
    0.986
    """
    if optics.air_transmission:
        return optics.air_transmission
    air = optics.air_C
    saturated = math.exp(1.5587 + 0.06939 * air - 0.00027816 * air**2 + 6.8455e-7 * air**3)
    root_water = math.sqrt(optics.humidity_percent / 100 * saturated)
    root_distance = math.sqrt(optics.distance_m)
    first = math.exp(-root_distance * (optics.air_alpha1 + optics.air_beta1 * root_water))
    second = math.exp(-root_distance * (optics.air_alpha2 + optics.air_beta2 * root_water))
    return optics.air_x * first + (1 - optics.air_x) * second


def view(optics: Optics) -> tuple[float, float]:
    """``gain`` and ``stray``, such that the camera sees ``gain * radiance(surface) + stray``.

    The surface reflects, and then air, a window and air again each emit, what they do not pass.
    Raises ValueError for settings under which the surface cannot be seen.
    """
    try:
        half_air = math.sqrt(air_transmission(optics))
        gain, stray = 1.0, 0.0
        for passed, own_C in (
            (optics.emissivity, optics.reflected_C),
            (half_air, optics.air_C),
            (optics.window_transmission, optics.window_C),
            (half_air, optics.air_C),
        ):
            gain *= passed
            stray = passed * stray + (1 - passed) * radiance(own_C, optics)
    except (ArithmeticError, ValueError):
        gain = stray = math.nan
    if not (gain > 0 and math.isfinite(gain + stray)):
        raise ValueError("no radiation would cross the air at that distance, humidity and heat")
    return gain, stray


def counts_to_temperature(
    counts: Array, optics: Optics, planck_r1: float, planck_r2: float, planck_o: float
) -> Array:
    """Degrees C from a FLIR's raw counts, S = R1 / (R2 (exp(B / T) - F)) - O.

    NaN where the reflection and the path alone would give more than was counted.
    """
    gain, stray = view(optics)
    return temperature(((counts + planck_o) * (planck_r2 / planck_r1) - stray) / gain, optics)


@dataclass(frozen=True)
class Resetting:
    """Turns temperatures worked out under some settings into those under others.

    Whatever the settings, that is one straight line in radiance. NaN passes through, and a pixel
    left with no radiance of its own becomes NaN.

    >>> paint = Resetting.between(Optics(emissivity=1), Optics(emissivity=0.95))
    >>> round(float(paint(np.float32([40]))[0]), 2)
    40.96
    """

    slope: float
    intercept: float
    optics: Optics

    @classmethod
    def between(cls, exported: Optics, true: Optics) -> "Resetting":
        exported_gain, exported_stray = view(exported)
        true_gain, true_stray = view(true)
        return cls(exported_gain / true_gain, (exported_stray - true_stray) / true_gain, true)

    def __call__(self, pixels: Pixels) -> Pixels:
        corrected = np.array(pixels, dtype=np.float32, order="C")
        flat = corrected.reshape(-1)
        with np.errstate(all="ignore"):
            for start in range(0, flat.size, _BLOCK_PIXELS):
                self._in_place(flat[start : start + _BLOCK_PIXELS])
        return corrected

    def _in_place(self, work: Pixels) -> None:
        """``radiance``, the line, then ``temperature``, in float32 and with no copies."""
        b, f = self.optics.planck_b_K, self.optics.planck_f
        work += ZERO_CELSIUS_K
        np.exp(np.divide(b, _positive(work), out=work), out=work)
        work -= f
        np.divide(self.slope, _positive(work), out=work)
        work += self.intercept
        np.divide(1, _positive(work), out=work)
        work += f
        np.divide(b, _positive(np.log(work, out=work)), out=work)
        work -= ZERO_CELSIUS_K

    def coldest_C(self) -> float:
        """The exported temperature at or below which a pixel becomes NaN."""
        if self.intercept >= 0:
            return -ZERO_CELSIUS_K
        return float(temperature(np.array(-self.intercept / self.slope), self.optics))

    def empties_pixels(self) -> bool:
        """Whether a reading within a usual camera's range could become NaN."""
        return self.coldest_C() > _COLDEST_READING_C


def _positive(values: Pixels) -> Pixels:
    """Empties, in place, whatever is not above zero."""
    if not values.min() > 0:
        values[values <= 0] = np.nan
    return values
