import os
import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from conftest import SHORT
from fpsw import FpswError
from fpsw.readers.instrument import Archive
from fpsw.readers.lmt.b4r.scan import frequency_axis
from fpsw.readers.neutral import scan as neutral
from fpsw.readers.registry import Instruments, open_observation
from fpsw.settings.model import Settings
from fpsw.simulate.archive import write_archive
from helpers import (
    convert_to_netcdf,
    dump_file,
    edit_log,
    log_file,
    records,
    reduce_archive,
    reduce_opened,
    series,
)


@pytest.fixture(scope="module")
def clean(pristine):
    return reduce_archive(pristine, boards=[1]).spectrum["unbiased"].values


def test_frequencies_are_those_of_the_paper_table():
    assert frequency_axis(1, 137.0, 8.1)[[0, -1]] == pytest.approx([128.9, 131.4], abs=1e-4)
    assert frequency_axis(2, 155.3, 8.1)[[0, -1]] == pytest.approx([163.4, 160.9], abs=1e-4)


def test_binning_is_the_mean_of_counts_over_integtime(pristine):
    raw = np.array(records(pristine))
    power = raw["array"].astype(float) / raw["integtime"][:, None]
    result = reduce_archive(pristine)
    expected = power.reshape(len(raw), 128, 256).mean(axis=2)
    expected[:, 0] = power[:, 1:256].mean(axis=1)  # channel 0 is dead
    np.testing.assert_allclose(result.binned["power"][0], expected, rtol=1e-6)
    assert result.flags["spike_samples"] == result.flags["channels_spur"] == 0
    assert result.facts["t_sys_cal_k"] == pytest.approx(106, rel=0.02)
    assert result.spectrum.attrs["observation"]["start"] == SHORT.start.timestamp()


@pytest.mark.parametrize(
    "name",
    [
        "xffts20191126051106.obsnum086890.xfftsx.01",
        "86890_xffts20191126051106.xfftsx.01",
        "xffts20191126051106.xfftsx.01.nc",
        "xffts_20191126051106_086890_01.nc",
    ],
)
def test_every_name_and_format_gives_the_same_spectrum(archive, clean, name):
    source, target = dump_file(archive), archive / "night 2" / name
    target.parent.mkdir()
    (convert_to_netcdf if name.endswith(".nc") else shutil.copy)(source, target)
    source.unlink()
    log_file(archive).rename(archive / "lmttpm_20191126_086890_00_01.nc")
    np.testing.assert_array_equal(reduce_archive(archive, boards=[1]).spectrum["unbiased"], clean)


def test_the_old_header(tmp_path, clean):
    write_archive(tmp_path / "old", [SHORT], boards=[1], old_header=True)
    assert dump_file(tmp_path / "old").read_bytes()[36:40] == b"REF\0"
    np.testing.assert_array_equal(reduce_archive(tmp_path / "old").spectrum["unbiased"], clean)


def test_text_after_a_nul_links_and_a_garbage_first_obsnum(archive, clean, tmp_path):
    data = records(archive)
    data["bufpos"][data["bufpos"] == b"ON"] = b"ON\0F\xffxx"
    data["obsnum"][0] = -(2**50)
    (archive / "xffts").rename(tmp_path / "elsewhere")
    (archive / "xffts").symlink_to(tmp_path / "elsewhere")
    (archive / "loop").symlink_to(archive)
    np.testing.assert_array_equal(reduce_archive(archive, boards=[1]).spectrum["unbiased"], clean)


def test_copies_are_one_file_and_rivals_are_reported(archive, clean):
    convert_to_netcdf(dump_file(archive), archive / "xffts_20191126051106_086890_01.nc")
    np.testing.assert_array_equal(reduce_archive(archive, boards=[1]).spectrum["unbiased"], clean)
    records(archive)["array"][70, 5000] *= 1.001
    with pytest.raises(FpswError, match=r"Two different files.*xfftsx\.01.*_01\.nc.*ignore_files"):
        reduce_archive(archive)
    chosen = reduce_archive(archive, boards=[1], ignore_files=dump_file(archive).name)
    np.testing.assert_array_equal(chosen.spectrum["unbiased"], clean)


def test_a_lost_log_is_replaced_by_the_yaml(archive, clean):
    log_file(archive).unlink()
    with pytest.raises(FpswError, match="give `lo1` and `lo2`"):
        reduce_archive(archive)
    axis = {2: {"frequency_axis": [142.6, 145.1]}}
    result = reduce_archive(archive, lo1=137.0, lo2=8.1, per_board=axis).spectrum
    np.testing.assert_array_equal(result["unbiased"][:1], clean)
    assert result["frequency"][1, [0, -1]].values == pytest.approx([142.61, 145.09], abs=1e-3)


def test_calnum_is_the_nearest_earlier_with_the_same_tuning(tmp_path):
    tiny = replace(SHORT, cycles=1, on_dumps=1, off_dumps=1)
    tunings = {102: 137.0, 104: 137.0, 106: 150.0, 108: 137.0, 110: 137.0}
    scans = [
        replace(tiny, obsnum=n, lo1=lo, start=tiny.start + timedelta(minutes=n))
        for n, lo in tunings.items()
    ]
    scans.append(replace(tiny, obsnum=112, start=tiny.start + timedelta(days=1)))
    write_archive(tmp_path / "a", scans, boards=[1])
    for calnum in (107, 111):
        log_file(tmp_path / "a", calnum).unlink()
    assert open_observation(Settings(obsnum=108), tmp_path / "a")[1].calnum == 103
    with pytest.raises(FpswError, match="112 has no calibration"):
        open_observation(Settings(obsnum=112), tmp_path / "a")


def test_the_index_opens_only_what_has_changed(archive, tmp_path):
    def source():
        instruments, settings = Instruments(Archive(str(archive), tmp_path)), Settings(obsnum=86890)
        return instruments.handler(settings, "").locate(settings).source

    first, log = source(), log_file(archive)
    before = log.stat()
    edit_log(log, Source_SourceName="Other")
    os.utime(log, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert source() == first != "Other"
    log.touch()
    assert source() == "Other"


def test_a_whole_copy_of_the_log_stands_in_for_a_damaged_one(archive, clean):
    shutil.copy(log_file(archive), archive / "lmttpm_20191126_086890_00_01.nc")
    log_file(archive).write_text("x")
    np.testing.assert_array_equal(reduce_archive(archive, boards=[1]).spectrum["unbiased"], clean)


def test_the_simulator_refuses_a_folder_in_use(archive):
    with pytest.raises(FpswError, match="not an empty folder"):
        write_archive(archive, [SHORT])


@pytest.mark.parametrize("dims", [(), ("channel",), ("time",), None])
def test_neutral_power_needs_no_load_if_there_is_t_sys(dims):
    data = series(cycles=2).squeeze("board", drop=True).drop_vars("hot")
    on = np.isin(data["state"].values.astype(str), ("ON", "1"))
    noise = np.random.default_rng(0).normal(1, 1e-5, (len(on), 128))
    data["power"] = (("time", "channel"), (1 + 0.01 * on[:, None]) * noise)
    if dims is not None:
        data["t_sys"] = (dims, np.full([data.sizes[dim] for dim in dims], 8e4), {"units": "mK"})
    settings = Settings(baseline="none", t_sys=None if dims is not None else 80.0)
    scan, loads = neutral.open_scan(data, "a.nc", settings), neutral.open_loads(data, "a.nc")
    assert scan.observation.label == "a.nc" and (scan.streams[1].t_sys is None) == (
        dims != ("time",)
    )
    conventional = reduce_opened(scan, loads, settings).spectrum["conventional"]
    assert float(conventional.median()) == pytest.approx(0.8, rel=1e-3)
