"""Every variable of the stores: dimensions, unit and meaning. An edit here reruns no stage."""

from typing import Any

from fpsw.arrays import Flag, State
from fpsw.method.prepare.bandpass import RawFlag


def _codes(kind: Any) -> str:
    return ", ".join(f"{code.value} {code.name.lower()}" for code in kind)


_SKY = ("y", "x")
_D, _C, _DC = ("dump",), ("channel",), ("dump", "channel")
VARIABLES: dict[str, tuple[tuple[str, ...], str, str]] = {
    "frequency": (_C, "GHz", "centre of the channel"),
    "width": (_C, "GHz", "width of the channel"),
    "bandwidth": (_C, "GHz", "width of the raw channels in use"),
    "time": (_D, "s", "Unix time at the start of the dump"),
    "exposure": (_D, "s", "integration time"),
    "state": (_D, "1", f"position: {_codes(State)}"),
    "pair": (_D, "1", "ON dumps are compared only with OFF dumps of the same number"),
    "dump_t_sys": (_D, "K", "system temperature of the OFF that the dump is compared with"),
    "dx": (_D, "arcsec", "offset east of the source"),
    "dy": (_D, "arcsec", "offset north of the source"),
    "response": (_D, "1", "of an ON dump to a point source at the centre"),
    "flag": (_D, "1", f"why the dump is left out: {_codes(Flag)}"),
    "power": (_DC, "arbitrary", "binned power"),
    "t_sky": (_DC, "K", "binned sky temperature"),
    "lost": (_DC, "1", "raw channels lost from this sample alone"),
    "interference": (_C, "1", "share of the channel that was masked as spurs, spikes or bursts"),
    "bandpass": (("raw_channel",), "1", "shape of the OFF spectrum"),
    "raw_flag": (("raw_channel",), "1", f"why the raw channel is left out: {_codes(RawFlag)}"),
    "hot": (_C, "arbitrary", "power of the hot load"),
    "hot_noise": (_C, "1", "fractional noise of hot; NaN where its exposure is unknown"),
    "cold": (_C, "arbitrary", "power of the cold load"),
    "sky": (_C, "arbitrary", "power of the sky in the calibration scan"),
    "X": (_DC, "1", "logarithm of the load less the sky; NaN where masked"),
    "Y": (_DC, "1", "X to first order about the OFF, so linear in the source"),
    "expected_variance": (_C, "s", "variance of Y times weight, by the radiometer equation"),
    "source_noise": (_C, "1", "factor by which the source raises the variance of ON - OFF further"),
    "off_spectrum": (_C, "K", "spectrum of the OFF, up to a constant"),
    "off_level": (_C, "1", "the OFF of difference: the logarithm of its power, or -Y of t_sky"),
    "off_null": (_C, "1", "the same with the sign of every other cycle turned"),
    "off_kelvin": (_C, "K", "what difference loses for each unit of off_level"),
    "off_variance": (_C, "K-2", "variance of off_level, over that of ON - OFF by the dumps"),
    "weight": (_D, "s", "inverse variance of the dump, as exposure at the median T_sys"),
    "t_scale": (_C, "K", "T_atm, less the CMB if that is modelled"),
    "t_sys": (_C, "K", "system temperature off source"),
    "difference": (_C, "K", "mean ON - OFF before drift removal"),
    "white": (_C, "K2", "white variance of difference"),
    "reference_correction": (_C, "K", "the OFF's noise, which unbiased adds back to difference"),
    "reference_sigma": (_C, "K", "1 sigma of the OFF in difference; 0 where it is used as it is"),
    "reference_filter": (("term",), "1", "share of each cosine term of the OFF that is noise"),
    "modes": (("channel", "mode"), "K", "drift covariance of difference is modes @ modes.T"),
    "correlation": (("lag",), "1", "correlation of the white noise 1, 2, ... channels apart"),
    "blur_modes": (("channel", "blur"), "K", "as modes, for the noise in their own shapes"),
    "baseline_modes": (("channel", "baseline_mode"), "K", "as modes, for the steady baseline"),
    "telluric_modes": (("channel", "telluric"), "K", "as modes, for the lines in the OFF"),
    "off_templates": (("channel", "template"), "K", "the OFF's spectrum and its slope, denoised"),
    "baseline": (_C, "K", "continuum and steady baseline found in difference"),
    "guard": (_C, "km/s", "distance within which no channel predicts this one's baseline"),
    "null_difference": (_C, "K", "difference with the sign of every other cycle turned"),
    "L": (_DC, "1", "low-rank part of X"),
    "S": (_DC, "1", "sparse part of X"),
    "t_ast": (_DC, "K", "T_atm (1 - exp(X - L))"),
    "courses": (("dump", "rank"), "1", "time dependence of L"),
    "theta": (_C, "1", "1 in the channels of GoDec's mask"),
    "line_mask": (_C, "1", "1 in declared and found line windows"),
    "unbiased": (_C, "K", "antenna temperature, drift and baseline removed without shrinkage"),
    "unbiased_err": (_C, "K", "1 sigma error of unbiased"),
    "unbiased_cov": (("channel", "channel2"), "K2", "covariance of unbiased"),
    "conventional": (_C, "K", "antenna temperature, ON - OFF less a polynomial baseline"),
    "conventional_err": (_C, "K", "1 sigma error of conventional"),
    "godec": (_C, "K", "antenna temperature by GoDec; shrunk by godec_response"),
    "godec_err": (_C, "K", "1 sigma noise of godec"),
    "godec_response": (_C, "1", "share of a signal in this channel that godec returns"),
    "radiometer": (_C, "K", "ON - OFF noise by the radiometer equation"),
    "null": (_C, "K", "unbiased with the sign of every other cycle turned"),
    "stretch_difference": (
        ("stretch", "channel"),
        "K",
        "ON - OFF in a stretch of time, less the whole's",
    ),
    "stretch_share": (("stretch",), "1", "share of each stretch of time in ON - OFF"),
    "by_board": (("channel", "part"), "K", "unbiased, of each board or group of boards"),
    "by_time": (("channel", "part"), "K", "unbiased, of each stretch of time or of observations"),
    "band": (_C, "1", "number of the band, rising with frequency"),
    "next_correlation": (_C, "1", "correlation of the error with the next channel's"),
    "on_time": (_C, "s", "time on source, summed over polarisations"),
    "effective_time": (_C, "s", "t_on t_off / (t_on + t_off), summed over polarisations"),
    "unbiased_jy": (_C, "Jy", "flux density"),
    "unbiased_err_jy": (_C, "Jy", "1 sigma error of unbiased_jy"),
    "unbiased_mb": (_C, "K", "main-beam temperature"),
    "unbiased_err_mb": (_C, "K", "1 sigma error of unbiased_mb"),
    "cube": (("channel", *_SKY), "K", "antenna temperature in the cube's beam, less the drift"),
    "cube_err": (("channel", *_SKY), "K", "1 sigma error of cube"),
    "moment0": (("line", *_SKY), "K km/s", "cube, summed over a line's window"),
    "moment0_err": (("line", *_SKY), "K km/s", "1 sigma error of moment0"),
    "moment0_conventional": (("line", *_SKY), "K km/s", "the same, of each row less its ends"),
    "x": (("x",), "arcsec", "offset east of the source"),
    "y": (("y",), "arcsec", "offset north of the source"),
    "covered": (_C, "1", "share of the bin that has data"),
}
REBINNED = "rebinned_"  # before the names of what the setting `rebin` adds to a store
VARIABLES |= {
    REBINNED + name: (("bin",), units, f"{meaning}, rebinned")
    for name, (dims, units, meaning) in VARIABLES.items()
    if dims == _C
}
