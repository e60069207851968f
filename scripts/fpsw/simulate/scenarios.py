"""Ready-made simulated observations."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from fpsw.simulate.sky import Line, Scenario

# Table 1 of Taniguchi et al. (2021). Each line is two Gaussians fitted to the published spectrum.
CO43 = Scenario(
    obsnum=86890,
    lines=(Line(129.7873, 15.75e-3, 146.0), Line(129.6646, 7.88e-3, 533.0)),
)
CO54 = Scenario(
    obsnum=86896,
    start=datetime(2019, 11, 26, 5, 54, 25, tzinfo=UTC),
    lo1=155.3,
    tau220=0.16,
    t_sys=120.0,
    lines=(Line(162.2281, 17.97e-3, 142.0), Line(162.1030, 7.94e-3, 464.0)),
)
SEASON_LINE = Line(130.2, 1.5e-3, 200.0)  # in the LSRK frame


def paper(count: int = 2) -> list[Scenario]:
    """The paper's two observations, repeated on later nights if more are wanted."""
    scenarios = []
    for i in range(count):
        night, base = i // 2, (CO43, CO54)[i % 2]
        start = base.start + timedelta(days=night)
        scenarios.append(replace(base, obsnum=base.obsnum + 20 * night, start=start))
    return scenarios


def season(count: int = 20) -> list[Scenario]:
    """One faint line, seen every ninth night while the Earth's motion moves it."""
    scenarios = []
    for i in range(count):
        # Whole sidereal days keep the source high.
        start = datetime(2019, 8, 1, 11, tzinfo=UTC) + timedelta(seconds=round(86164.09 * 9 * i))
        scenario = Scenario(obsnum=90001 + 10 * i, start=start, source="Faint-1")
        line = replace(SEASON_LINE, centre=SEASON_LINE.centre * seen_from_lmt(scenario))
        scenarios.append(replace(scenario, lines=(line,)))
    return scenarios


def seen_from_lmt(scenario: Scenario) -> float:
    """Topocentric over LSRK frequency, by another route than the reduction takes."""
    from astropy import units as u
    from astropy.coordinates import EarthLocation, SkyCoord
    from astropy.time import Time
    from astropy.utils import iers

    target = SkyCoord(scenario.ra * u.deg, scenario.dec * u.deg)
    site = EarthLocation.from_geodetic(-97.314612 * u.deg, 18.986072 * u.deg, 4640 * u.m)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        earth = target.radial_velocity_correction(obstime=Time(scenario.start), location=site)
    apex = SkyCoord("18h03m50.29s +30d00m16.8s")  # the Sun moves toward it at 20 km/s
    approach = earth.to_value("km/s") + 20 * apex.cartesian.dot(target.cartesian).value
    return float(1 + approach / 299_792.458)
