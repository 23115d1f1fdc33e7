from matplotlib.colors import to_rgb

from zdsub.figures.weather import field_scale
from zdsub.voxels.manifest import Covariate


def scale(label, units, limits):
    return field_scale(Covariate(label=label, units=units, transform=None, static=False), limits)


def test_moist_air_is_blue_warm_air_red_and_a_wind_diverges_from_calm():
    for label, units, is_warm in (("Relative humidity", "%", False), ("Temperature", "K", True)):
        red, _, blue = to_rgb(scale(label, units, (-5, 30))[0][-1])
        assert (red > blue) == is_warm
    assert scale("Temperature", "degC", (-5, 30))[1] == (-5, 30)
    assert scale("10 metre U wind component", "m s**-1", (1, 12))[1] == (-12, 12)
    assert scale("Wind speed", "m s**-1", (0, 12))[1] == (0, 12)
