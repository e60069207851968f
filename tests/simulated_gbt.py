"""Simulated Green Bank sessions, written with astropy alone: nothing here is the reader's."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np
from astropy.io import fits

C = 299_792_458.0
RA, DEC = 83.8, -5.4
T_SYS, T_CAL, T_AIR, T_COLD = 40.0, 2.0, 280.0, 48.0
THROW = 0.1  # degrees between neighbouring feeds


@dataclass
class Night:
    """Call its procedures in turn, changing any field between them, and then `write`."""

    name: str = "AGBT99A_001_01"
    source: str = "Cloud"
    receiver: str = "RcvrArray18_26"
    channels: int = 512
    tuning: float = 23.7e9  # Hz, of the middle channel in the frame at rest
    step: float = -1e4
    line: tuple = (23.7005e9, 8e4, 3.0)  # centre in that frame and FWHM, Hz; peak, K
    continuum: float = 0.0
    feeds: tuple = (0,)
    bands: tuple = (0,)  # each is 100 MHz above the last
    pols: tuple = (0,)
    diode: float = T_CAL  # K; 0 for none
    t_sys: float = T_SYS
    gain: float = 1e6
    velocity: float = 12e3  # m/s, of the observatory away from the source
    tracking: bool = True
    dumps: int = 4
    noise: float = 0.0  # times that of the radiometer equation
    number: int = 1
    clock: datetime = datetime(2022, 3, 4, 5, 6, 7, tzinfo=UTC)
    rows: list = field(default_factory=list)
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(1))

    def on_off(self, procedure="OnOff", beam=0, steps=(1, 2)):
        for step in steps:
            on = (step == 1) == (procedure == "OnOff")
            mode = f"{procedure}:PSWITCH{'ON' if on else 'OFF'}"
            self._scan(mode, step, beam, [{"seen": beam if on else None}] * self.dumps, not on)
        return self

    def nod(self, first=0, second=1):
        for step, beam in enumerate((first, second), 1):
            self._scan("Nod:NONE", step, beam, [{"seen": beam}] * self.dumps)
        return self

    def sub_beam_nod(self, first=0, second=1):
        turns = [(1, first), (0, second), (-1, second), (0, first)] * 2
        views = [
            {"SUBREF_STATE": state, "seen": beam}
            for state, beam in turns
            for _ in range(self.dumps if state else 1)
        ]
        return self._scan("SubBeamNod:NONE", 1, (first + second) / 2, views)

    def vane(self):
        hot = {"OBJECT": "VANE", "CALPOSITION": "Vane", "TWARM": 99.0, "load": lambda _: T_AIR}
        self._scan("Track:NONE", 1, 0, [hot] * 2)
        return self._scan("Track:NONE", 1, 0, [{"OBJECT": "SKY"}] * 2)

    def two_loads(self, cold_first=0, warm=T_AIR):
        one = {"CALPOSITION": "Cold1", "load": lambda f: T_COLD if f == cold_first else T_AIR}
        two = {"CALPOSITION": "Cold2", "load": lambda f: T_AIR if f == cold_first else T_COLD}
        moving = {"CALPOSITION": "Unknown", "load": lambda _: 150.0}
        views = [view | {"TWARM": warm} for view in ({}, {}, moving, one, one, moving, two, two)]
        return self._scan("CALSEQ:NONE", 1, 0, views)

    def other(self, mode, **columns):
        return self._scan(mode, 1, 0, [columns] * self.dumps)

    def truth(self, ghz, velocity=None):
        """K, on a topocentric axis."""
        centre, fwhm, peak = self.line
        at_rest = ghz * 1e9 / _doppler(self.velocity if velocity is None else velocity)
        return self.continuum + peak * np.exp(-np.log(16) * ((at_rest - centre) / fwhm) ** 2)

    def write(self, path, keep=lambda row: True, drop=()):
        """One table for each number of channels."""
        rows = [row for row in self.rows if keep(row)]
        hdus = [fits.PrimaryHDU(header=fits.Header({"TELESCOP": "NRAO_GBT", "SIMULATE": True}))]
        for size in dict.fromkeys(len(row["DATA"]) for row in rows):
            own = [row for row in rows if len(row["DATA"]) == size]
            columns = {n: np.array([row[n] for row in own]) for n in own[0] if n not in drop}
            table = np.rec.fromarrays(
                list(columns.values()),
                [(name, values.dtype, values.shape[1:]) for name, values in columns.items()],
            )
            hdus.append(fits.BinTableHDU(table, name="SINGLE DISH"))
            hdus[-1].header["PROJID"] = self.name
        path.parent.mkdir(parents=True, exist_ok=True)
        fits.HDUList(hdus).writeto(path, overwrite=True)
        return path

    def _scan(self, mode, step, tracked, views, away=False):
        stamp = self.clock.strftime("%Y_%m_%d_%H:%M:%S")
        phases = "FT" if self.diode else "F"
        for view in views:
            for feed, band, pol, phase in np.ndindex(*map(len, self._axes(phases))):
                feed, band, pol = self.feeds[feed], self.bands[band], self.pols[pol]
                middle = self.tuning + 1e8 * band
                middle *= _doppler(self.velocity) if self.tracking else 1
                row = {
                    "OBJECT": self.source,
                    "DATE-OBS": self.clock.strftime("%Y-%m-%dT%H:%M:%S.00"),
                    "DURATION": 5.0,
                    "EXPOSURE": 4.9,
                    "SCAN": self.number,
                    "OBSMODE": f"{mode}:{'TPWCAL' if self.diode else 'TPNOCAL'}",
                    "DATA": self._power(view, feed, pol, phase, middle),
                    "TUNIT7": "Counts",
                    "CTYPE1": "FREQ-OBS",
                    "CRVAL1": middle,
                    "CRPIX1": self.channels / 2 + 1,
                    "CDELT1": self.step,
                    "CTYPE2": "RA",
                    "CRVAL2": RA + away,
                    "CRVAL3": DEC,
                    "CRVAL4": -1 - pol,
                    "TRGTLONG": RA + away,
                    "TRGTLAT": DEC,
                    "EQUINOX": 2000.0,
                    "RADESYS": "FK5",
                    "FRONTEND": self.receiver,
                    "TCAL": self.diode or 1.0,
                    "VELDEF": "RADI-LSR",
                    "VFRAME": self.velocity,
                    "VELOCITY": 9e3,
                    "TAMBIENT": T_AIR,
                    "TWARM": np.nan,
                    "CALPOSITION": "Observing",
                    "SAMPLER": f"{'ABCDEFGH'[feed]}{pol + 1}_{band}",
                    "FEED": feed + 1,
                    "FEEDXOFF": (feed - tracked) * THROW,
                    "FEEDEOFF": 0.0,
                    "SUBREF_STATE": 1,
                    "PROCSEQN": step,
                    "TIMESTAMP": stamp,
                    "VSPDELT": self.channels / 32,
                    "VSPRVAL": 16.0,
                    "VSPRPIX": self.channels / 2 + 1,
                    "SIG": "T",
                    "CAL": phases[phase],
                    "IFNUM": band,
                    "PLNUM": pol,
                    "FDNUM": feed,
                }
                self.rows.append(row | {key: view[key] for key in view if key.isupper()})
            self.clock += timedelta(seconds=10)
        self.clock += timedelta(seconds=20)
        self.number += 1
        return self

    def _axes(self, phases):
        return self.feeds, self.bands, self.pols, phases

    def _power(self, view, feed, pol, diode_on, middle):
        channel = np.arange(self.channels)
        kelvin = np.full(self.channels, self.t_sys + self.diode * (diode_on - 0.5))
        if "load" in view:  # in place of a sky that is taken to be cold and clear
            kelvin += view["load"](feed)
        elif view.get("seen") == feed:
            kelvin += self.truth((middle + (channel - self.channels / 2) * self.step) / 1e9)
        bandpass = 1 + 0.3 * np.sin(channel / self.channels * 20 + feed + pol)
        noise = self.noise / np.sqrt(abs(self.step) * 4.9) * self.random.normal(size=self.channels)
        return (self.gain * (1 + feed / 5) * bandpass * kelvin * (1 + noise)).astype(np.float32)


def _doppler(velocity):
    return np.sqrt((1 - velocity / C) / (1 + velocity / C))
