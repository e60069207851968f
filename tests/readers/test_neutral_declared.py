"""Whatever way a neutral input declares the same data, it is read the same."""

from datetime import timedelta

import netCDF4
import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.time import Time, TimeDelta
from hypothesis import given, settings
from hypothesis import strategies as st

import fpsw
from fpsw.api.inputs import from_arrays
from fpsw.readers.dataset import open_file
from fpsw.readers.neutral import scan as neutral
from neutral_data import (
    BAND,
    DUMPS,
    MJD_AT_1970,
    PLACE,
    START,
    WINDOW,
    C,
    assert_read_as,
    opened,
    put,
    scan,
)

PLAIN = scan()
TICKS, STEP = np.arange(DUMPS), BAND[1] - BAND[0]
UNIX, ON = START + TICKS, PLAIN["state"].values
MJD, DATES = UNIX / 86400 + MJD_AT_1970, UNIX.astype("M8[s]")


def variable(name, values, **attrs):
    return lambda data: put(data, name, values, **attrs)


def attributes(*dropped, **attrs):
    def change(data):
        kept = {key: value for key, value in data.attrs.items() if key not in dropped}
        return data.drop_attrs(deep=False).assign_attrs(kept | attrs)

    return change


def powers(of_power, power_units, of_hot, hot_units):
    def change(data):
        data = put(data, "power", of_power(PLAIN["power"].values), units=power_units)
        return put(data, "hot", of_hot(PLAIN["hot"].values), units=hot_units)

    return change


def db(values):
    return 10 * np.log10(values)


SAME = {
    "time": [
        variable("time", DATES),
        variable("time", DATES.astype(str)),
        variable("time", np.char.add((DATES + 9 * 3600).astype(str), "+09:00")),
        variable("time", MJD),
        variable("time", MJD * 86400),
        variable("time", UNIX * 1e3),
        variable("time", UNIX.astype(int) * 10**9),
        variable("time", MJD, units="MJD"),
        variable("time", MJD, units="d"),
        variable("time", MJD * 86400, units="s"),
        variable("time", UNIX * 1e3, Units="Milliseconds"),
        variable("time", MJD, units="days since 1858-11-17"),
        variable("time", TICKS / 60, units="minutes since 2019-11-25 23:00 -6:00"),
        variable("time", TICKS.astype("f4"), units="seconds since 2019-11-26T05:00:00Z"),
        variable("time", TICKS, units="s since 2019-11-13 05:00:00", calendar="julian"),
        variable("time", TICKS, units="seconds since 2019-11-26 05:00:37", calendar="tai"),
        variable("time", UNIX + 18, timesys="GPS"),
    ],
    "exposure": [
        variable("exposure", 1000, units="milliseconds"),
        lambda data: data.drop_vars("exposure").assign_attrs(EXPOSURE="1000 ms"),
        variable("exposure", 1 / 60, units="MIN"),
        variable("exposure", np.timedelta64(1000, "ms")),
        lambda data: data.assign(exposure=("time", np.full(DUMPS, 10**9, "m8[ns]"))),
    ],
    "power": [
        powers(db, "dB", db, "dB"),
        powers(lambda p: db(p) - 90, "dBm", lambda p: p * 1e-12, "W"),
        powers(lambda p: p, "mW", lambda p: db(p) - 30, "dB(W)"),
        powers(lambda p: p * 1e3, "mW", lambda p: p, "W"),
        powers(lambda p: p, "K", lambda p: p * 1e3, "mK"),
        powers(lambda p: p, "counts", lambda p: p, "arb. units"),
        powers(lambda p: p, "V^2", lambda p: p, ""),
    ],
    "state": [
        variable("state", 1 - ON, flag_values=[0, 1], flag_meanings="on off"),
        variable("state", 2 - ON, flag_values="2, 0, 1", flag_meanings="REF slew On_Source"),
        variable("state", 4 >> ON, flag_masks=[2, 4], flag_meanings=["signal", "reference"]),
        variable("state", ON, flag_meanings="off on"),
        variable("state", np.where(ON, b"on ", b"Off")),
        variable("state", ON == 1),
        variable("state", np.where(ON, "0", "1"), flag_values="0 1", flag_meanings="ON OFF"),
    ],
    "frequency": [
        variable("frequency", BAND * 1e3, units="MHZ"),
        variable("frequency", BAND * 1e9, unit="hertz"),
        variable("frequency", BAND / 1e3, units="THz"),
        variable("frequency", C / BAND / 1e3, units="mm"),
        variable("frequency", BAND / C * 1e4, units="cm-1"),
        lambda data: variable("frequency", C * (1 - BAND / 130) * 1e3, units="m s-1")(
            data.assign_attrs(RESTFREQ=130e9, VELDEF="RADI-OBS", SPECSYS="TOPOCENT")
        ),
        lambda data: variable("frequency", C * (131 / BAND - 1), units="km/s", ctype="VOPT")(
            data.assign_attrs(rest_frequency="131000 MHz", frame="topocentric")
        ),
    ],
    "width": [
        variable("channel_width", -STEP),
        variable("channel_width", STEP * 1e6, units="kHz"),
        variable("channel_width", STEP / BAND * C, units="km/s"),
        variable("channel_width", 2 * STEP),
        variable("channel_width", STEP / 2),
    ],
    "position": [
        attributes(ra="02:09:40.8", dec="-10:16:12"),
        attributes(ra="2h09m40.8s", dec="-10d16m12s"),
        attributes(ra=f"{np.radians(32.42)} rad", dec=np.radians(-10.27), dec_units="radians"),
        attributes(ra="32.42d"),
        attributes(ra=32.42 / 15, ra_units="hours"),
        attributes("ra", "dec", RA=32.42, Dec="-10.27", EQUINOX="J2000", RADESYS="FK5"),
        attributes(site_longitude="97d18m52.56sW", site_height="4.64 km"),
        attributes("site_latitude", SITELAT=18.986),
        lambda data: attributes("ra")(data).assign(ra=("time", 33.42 - ON, {"units": "deg"})),
    ],
    "layout": [
        lambda data: data.transpose("channel", "time"),
        lambda data: data.assign(frame=("time", TICKS)),
        lambda data: data.isel(time=np.argsort(ON, kind="stable")),
        lambda data: data.isel(time=slice(None, None, -1)),
        lambda data: data.rename(power="POWER", hot="Hot", time="TIME", channel="Channel"),
        lambda data: data.set_coords("frequency").swap_dims(channel="frequency"),
        lambda data: data.assign(power=data["power"].expand_dims(board=[1.0], axis=2)),
    ],
}
EACH = {f"{kind} {i}": change for kind, own in SAME.items() for i, change in enumerate(own)}


@pytest.fixture(scope="module")
def spectrum():
    return fpsw.reduce(PLAIN, line_windows=WINDOW)


def assert_same_spectrum(result, right):
    for name in ("unbiased", "unbiased_err"):
        np.testing.assert_allclose(result[name], right[name], rtol=0, atol=1e-6)
    for name in ("frequency", "width"):
        np.testing.assert_allclose(result[name], right[name], 1e-7)
    factors = (own.attrs["observation"]["lsrk_factor"] for own in (result, right))
    assert abs(np.subtract(*factors)) * C < 1e-5


def test_the_plain_file_gives_its_line_without_complaint(spectrum):
    (line,) = spectrum.attrs["boards"]["1"]["lines"]
    assert abs(line["flux_k_km_s"] - 0.31934 * 400) < 3 * line["flux_err_k_km_s"] < 10
    assert not spectrum.attrs["warnings"]


@pytest.mark.parametrize("name", EACH)
def test_in_memory_and_from_a_file(name, tmp_path):
    data = EACH[name](PLAIN)
    before = data.copy(deep=True)
    assert_read_as(data, PLAIN)
    xr.testing.assert_identical(data, before)
    data.to_netcdf(tmp_path / "a.nc")
    with open_file(str(tmp_path / "a.nc")) as stored:
        assert_read_as(stored, PLAIN)
    # xarray cannot decode the calendar "tai".
    if name.startswith(("time", "exposure")) and data["time"].attrs.get("calendar") != "tai":
        with xr.open_dataset(tmp_path / "a.nc") as decoded:
            assert_read_as(decoded, PLAIN)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.tuples(*(st.sampled_from(own) for own in SAME.values())))
def test_any_mix_of_declarations_gives_the_same_spectrum(spectrum, changes):
    data = PLAIN
    for change in changes:
        data = change(data)
    assert_same_spectrum(fpsw.reduce(data, line_windows=WINDOW), spectrum)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.sampled_from([("us", 1e-6), ("Seconds", 1), ("hours", 3600), ("d", 86400)]),
    st.integers(-(10**9), 10**9),
    st.integers(-11, 12),
)
def test_time_from_any_epoch_in_any_zone(step, epoch, zone):
    local = np.datetime64(int(START) + epoch + 3600 * zone, "s")
    units = f"{step[0]} since {local}{zone:+03}:00"
    time = opened(put(PLAIN, "time", (TICKS - epoch) / step[1], units=units)).streams[1].time
    np.testing.assert_allclose(time, UNIX, rtol=0, atol=1e-5)


def test_times_of_another_zone(spectrum):
    local = put(PLAIN, "time", DATES).indexes["time"].tz_localize("UTC").tz_convert("-06:00")
    assert_same_spectrum(
        fpsw.reduce(PLAIN.assign_coords(time=local), line_windows=WINDOW), spectrum
    )


def test_zarr_and_a_falling_axis(spectrum, tmp_path):
    data = PLAIN
    for name in ("time 11", "exposure 4", "power 1", "state 0", "frequency 3", "position 0"):
        data = EACH[name](data)
    data.isel(channel=slice(None, None, -1)).to_zarr(tmp_path / "a.zarr", zarr_format=2)
    result = fpsw.reduce(tmp_path / "a.zarr", line_windows=WINDOW)
    assert_same_spectrum(result.isel(channel=slice(None, None, -1)), spectrum)


def test_arrays_with_units_of_their_own(spectrum):
    arrays = PLACE | {
        "power": put(PLAIN, "power", db(PLAIN["power"]), units="dBW")["power"].T,
        "hot": PLAIN["hot"].values * 1e3 * u.mW,
        "state": EACH["state 0"](PLAIN)["state"],
        "frequency": (BAND * u.GHz).to("mm", u.spectral()),
        "time": Time(UNIX, format="unix").tai,
        "exposure": timedelta(seconds=1),
        "ra": np.radians(32.42) * u.rad,
        "T_atm": -0.15 * u.deg_C,
    }
    assert_same_spectrum(fpsw.reduce(arrays, line_windows=WINDOW), spectrum)
    in_quantities = PLAIN.assign(frequency=("channel", BAND * 1e3 * u.MHz))
    assert_same_spectrum(fpsw.reduce(in_quantities, line_windows=WINDOW), spectrum)


@pytest.mark.parametrize(
    "second", [np.timedelta64(1000, "ms"), 1000 * u.ms, TimeDelta(1, format="sec")]
)
def test_dumps_without_times_follow_each_other(second):
    arrays = {name: PLAIN[name].values for name in ("power", "hot", "state", "frequency")}
    stream = opened(from_arrays(arrays | {"exposure": second})).streams[1]
    np.testing.assert_allclose([stream.time, stream.exposure], [TICKS, np.ones(DUMPS)])


@pytest.mark.parametrize("decoded", [True, False])
def test_packing_fill_values_and_valid_range(decoded, tmp_path):
    packed = np.rint((PLAIN["power"].values - 99) / 1e-4).astype("i2")
    packed[3, 4:6] = -32768, 31000
    packing = {"scale_factor": 1e-4, "add_offset": 99.0, "_FillValue": np.int16(-32768)}
    data = put(PLAIN, "power", packed, valid_max=np.int16(30000), **packing)
    right = PLAIN["power"].values.copy()
    right[3, 4:6] = np.nan
    data.to_netcdf(tmp_path / "a.nc")
    with open_file(str(tmp_path / "a.nc")) as stored:
        assert_read_as(stored if decoded else data, put(PLAIN, "power", right))


def test_a_netcdf_enumeration(tmp_path):
    PLAIN.drop_vars("state").to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        kind = file.createEnumType("u1", "position", {"on": 0, "off": 1})
        file.createVariable("state", kind, "time")[:] = (1 - ON).astype("u1")
    with open_file(str(tmp_path / "a.nc")) as stored:
        assert_read_as(stored, PLAIN)


@pytest.mark.parametrize(
    "data",
    [
        scan(FRAME="LSRK"),
        scan(CTYPE1="FREQ-LSR"),
        scan(SPECSYS="LSRK", frame="lsrk"),
        put(PLAIN, "frequency", BAND, specsys="LSRK"),
    ],
)
def test_the_frame_in_any_spelling(data):
    assert opened(data).observation.frame == "lsrk"


def test_a_width_has_the_unit_of_the_frequency():
    data = put(PLAIN, "frequency", BAND * 1e9, units="Hz")
    for width in (STEP * 1e9, STEP):
        assert_read_as(put(data, "channel_width", width), PLAIN)


def test_single_precision_does_not_make_narrow_channels_ragged():
    fine = 130 + 2e-5 * np.arange(64)
    np.testing.assert_allclose(opened(scan(fine.astype("f4"))).width[1], 2e-5, 0.01)


@pytest.mark.parametrize(
    "attrs",
    [
        {"ra": "12:26:33.246", "dec": "+02:19:43.29", "equinox": 1950},
        {"ra": "12:26:33.246", "dec": "+02:19:43.29", "RADESYS": "FK4"},
        {"glon": 289.95088, "glat": 64.35998},
    ],
)
def test_3c273_in_other_systems(attrs):
    meta = vars(opened(attributes("ra", "dec", **attrs)(PLAIN)).observation)
    assert [meta["ra"], meta["dec"]] == pytest.approx([187.27792, 2.05239], abs=2e-4)


@pytest.mark.parametrize(
    "data",
    [
        scan(T_atm=260),
        scan(TATM="-13.15 degC"),
        PLAIN.assign(t_atm=("time", np.full(DUMPS, -13.15), {"units": "Celsius"})),
    ],
)
def test_t_atm_of_the_file_scales_the_kelvins(data, spectrum):
    result = fpsw.reduce(data, line_windows=WINDOW)
    np.testing.assert_allclose(result["unbiased"], spectrum["unbiased"] * 260 / 273, atol=1e-6)


def test_t_atm_from_a_path_unless_it_is_set(tmp_path):
    scan(T_atm=260).to_netcdf(tmp_path / "a.nc")
    assert fpsw.reduce(tmp_path / "a.nc").attrs["settings"]["T_atm"] == 260
    assert fpsw.reduce(scan(T_atm=5), T_atm=280).attrs["settings"]["T_atm"] == 280


@pytest.mark.parametrize(("units", "scale", "zero"), [("mK", 1e3, 0), ("degC", 1, 273.15)])
def test_temperatures(units, scale, zero):
    def declared(name, dims, kelvin):
        return {name: (dims, kelvin * scale - zero, {"units": units})}

    sky = PLAIN["power"].values - 72
    data = PLAIN.drop_vars(["power", "hot"]).assign_attrs(T_HOT=f"{290 * scale - zero} {units}")
    data = data.assign(declared("t_sky", ("time", "channel"), sky) | declared("Tsys", (), 110))
    stream, loads = opened(data).streams[1], neutral.open_loads(data, "")
    np.testing.assert_allclose(stream.read(0, DUMPS) - stream.offset, sky)
    np.testing.assert_allclose(loads.streams["t_sys"][1].read(0, 1), 110)
    assert loads.t_hot == pytest.approx(290)


def test_other_attributes():
    meta = vars(opened(scan(velocity="-4500 m/s", simulated="False", TELESCOPE=b"LMT")).observation)
    assert (meta["velocity"], meta["simulated"], meta["telescope"]) == (-4.5, False, "LMT")
