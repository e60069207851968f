"""A small simulated scan in the neutral layout, of known line and known noise."""

import numpy as np
import xarray as xr

from fpsw.readers.neutral import scan as neutral
from fpsw.settings.model import Settings

C = 299_792.458
BAND = np.linspace(129.0, 131.0, 64)
START = 1574744400.0  # 2019-11-26T05:00:00 UTC
MJD_AT_1970 = 40587
WINDOW = [[129.6, 130.4]]
SITE = {"site_longitude": -97.3146, "site_latitude": 18.986, "site_height": 4640.0}
PLACE = {"source": "SRC", "ra": 32.42, "dec": -10.27} | SITE
DUMPS = 48


def scan(frequency=BAND, centre=130.0, fwhm=400.0, **attrs):
    """A line of 0.3 K, so of 0.31934 K times `fwhm`; 1 s dumps; T_atm = 273 K."""
    on = np.arange(DUMPS) // 6 % 2
    line = 0.3 * np.exp(-4 * np.log(2) * ((frequency / centre - 1) * C / fwhm) ** 2)
    power = 0.9 * on[:, None] * line + 0.1 * 273 + 72
    samples = np.median(np.abs(np.diff(frequency))) * 1e9
    power *= 1 + np.random.default_rng(1).normal(size=power.shape) / np.sqrt(samples)
    return xr.Dataset(
        {
            "power": (("time", "channel"), power),
            "hot": ("channel", np.full(len(frequency), 345.0)),
            "state": ("time", on),
            "exposure": 1.0,
            "frequency": ("channel", frequency),
        },
        {"time": START + np.arange(DUMPS)},
        PLACE | attrs,
    )


def put(data, name, values, **attrs):
    """With other values, and these attributes, in one variable."""
    dims = data[name].dims if name in data.variables else ("channel",) * np.ndim(values)
    return data.assign({name: (dims, np.asarray(values), attrs)})


def opened(data, **settings):
    return neutral.open_scan(data, "a.nc", Settings(**settings))


def as_read(data):
    """All that the stages are given, free of the unit of power."""
    own, loads = opened(data), neutral.open_loads(data, "a.nc")
    stream, hot = own.streams[1], loads.streams["hot"][1]
    return {
        "power": stream.read(0, DUMPS) / hot.read(0, 1),
        "state": stream.state,
        "time": stream.time - START + 100,
        "exposure": stream.exposure,
        "frequency": own.frequency[1],
        "width": own.width[1],
        "place": [own.observation.ra, own.observation.dec, *own.observation.site],
        "frame": own.observation.frame == "lsrk",
    }


def assert_read_as(data, plain, tolerance=1e-6):
    found = as_read(data)
    for name, right in as_read(plain).items():
        np.testing.assert_allclose(found[name], right, tolerance, err_msg=name)
