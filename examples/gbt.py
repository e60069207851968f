"""Bring another telescope to fpsw: real Green Bank sky, with a simulated line added.

usage: python examples/gbt.py TRCO_230413_Ka_scan43.fits CAMPAIGN

The file is scan 43 of a Ka-band subreflector nod on 3C 279, from the test data of
GreenBankObservatory/dysh. To get blank sky, only the dumps off source are used:
the first half of each stay is called OFF, and the second ON.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from astropy.io import fits

T_ATM = 270.0  # K, assumed
TRANSMISSION = 0.95  # assumed, as the scan has no sky dip
CENTRE, PEAK, FWHM = 30.4, 0.3, 300.0  # of the added line: GHz, K, km/s
CHANNELS = slice(64, 960)  # the band's edges roll off


def added_line(frequency: np.ndarray, centre: float = CENTRE, peak: float = PEAK) -> np.ndarray:
    return peak * np.exp(-4 * np.log(2) * ((frequency / centre - 1) * 299_792.458 / FWHM) ** 2)


def to_neutral(path: Path, feed: int = 0, centre: float = CENTRE, peak: float = PEAK) -> xr.Dataset:
    rows, header = fits.getdata(path, 1, header=True)
    rows = rows[(rows["FDNUM"] == feed) & (rows["SUBREF_STATE"] == (-1, 1)[feed])]
    sky, diode = rows[rows["CAL"] == "F"], rows[rows["CAL"] == "T"]
    pixel = np.arange(1, sky["DATA"].shape[1] + 1)[CHANNELS]
    frequency = (sky["CRVAL1"][0] + (pixel - sky["CRPIX1"][0]) * sky["CDELT1"][0]) / 1e9

    # The noise diode gives kelvin. What the atmosphere does not explain is the receiver's.
    power = sky["DATA"][:, CHANNELS].astype(float)
    total = power * sky["TCAL"][0] / (diode["DATA"][:, CHANNELS] - power).mean(axis=0)
    t_sky = total - total.mean(axis=0) + (1 - TRANSMISSION) * T_ATM

    time = np.array(sky["DATE-OBS"], "datetime64[ms]")
    stays = np.split(time, np.flatnonzero(np.diff(time) > np.timedelta64(1, "s")) + 1)
    on = np.concatenate([np.arange(len(stay)) >= len(stay) / 2 for stay in stays])
    t_sky += TRANSMISSION * added_line(frequency, centre, peak) * on[:, None]

    return xr.Dataset(
        {
            "t_sky": (("time", "channel"), t_sky, {"units": "K"}),
            "state": ("time", np.where(on, "ON", "OFF")),
            "exposure": ("time", sky["EXPOSURE"].astype(float), {"units": "s"}),
            "frequency": ("channel", frequency, {"units": "GHz"}),
            "t_sys": ("channel", total.mean(axis=0) / TRANSMISSION, {"units": "K"}),
        },
        coords={"time": time},
        attrs={
            "source": "GBT sky with a simulated line",
            "telescope": "GBT",
            "ra": float(sky["CRVAL2"][0]),
            "dec": float(sky["CRVAL3"][0]),
            "site_longitude": header["SITELONG"],
            "site_latitude": header["SITELAT"],
            "site_height": header["SITEELEV"],
        },
    )


def main(source: Path, campaign: Path) -> None:
    (campaign / "observations").mkdir(parents=True, exist_ok=True)
    with (campaign / "observations" / "gbt.yaml").open("x") as file:
        file.write(f"input: gbt.nc\nT_atm: {T_ATM}\nbin: 4\n")
    to_neutral(source).to_netcdf(campaign / "gbt.nc")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]))
