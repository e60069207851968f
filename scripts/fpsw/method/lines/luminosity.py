"""Line luminosity L', in K km/s pc^2, of a source that is smaller than the beam."""

from collections.abc import Mapping

from fpsw.arrays import BOLTZMANN, C_KM_S

MIN_REDSHIFT = 0.01  # nearer, a peculiar velocity of 300 km/s changes L' by over 20 %
# c^2 / 2k, for Jy km/s, GHz and Mpc.
_FACTOR = (C_KM_S * 1e3) ** 2 / (2 * BOLTZMANN) * 1e-26 / 1e18 * 1e12
Cosmology = str | Mapping[str, float]  # one of astropy's by name, or a flat one by H0 and Om0


def luminosity_per_jy_km_s(rest_ghz: float, redshift: float, cosmology: Cosmology) -> float:
    """L' = c^2 / 2k S dv D_L^2 / nu_rest^2 / (1 + z), for a flux S dv of 1 Jy km/s."""
    from astropy import cosmology as known  # slow to load, and seldom needed

    if isinstance(cosmology, str):
        model = getattr(known, cosmology)
    else:
        model = known.FlatLambdaCDM(H0=cosmology["H0"], Om0=cosmology["Om0"])
    distance = float(model.luminosity_distance(redshift).to_value("Mpc"))
    return _FACTOR * distance**2 / rest_ghz**2 / (1 + redshift)


def cosmology_name(cosmology: Cosmology) -> str:
    if isinstance(cosmology, str):
        return cosmology
    return f"FlatLambdaCDM(H0={cosmology['H0']:g}, Om0={cosmology['Om0']:g})"
