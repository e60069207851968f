"""Which banks, pixels, channels and scans of the LMT's files are reduced."""

from dataclasses import replace

import numpy as np
import pytest

import fpsw
from cloud_trials import CLOUD, routed
from fpsw import FpswError
from fpsw.cli import main
from fpsw.method.maps.coverage import in_map
from fpsw.settings.model import Settings, checked
from fpsw.stages.table import AVERAGE, BIN, CUBE
from helpers import series
from wares_archives import ONE_MM, PS, chain, codes, editing, log_file, opened, written

MAP = routed(replace(CLOUD, channels=128, bandwidth=0.05), size=72, speed=30.0, stay=2.0)


def test_an_idle_bank_with_an_old_sky_frequency_is_not_missed(tmp_path):
    written(tmp_path, PS)  # with no file of the second bank
    with editing(log_file(tmp_path)) as log:
        log["Header.Sequoia.LineFreq"][1] = 0
    scan, loads, _ = opened(tmp_path)
    assert list(scan.streams) == [1] and codes(scan) == codes(loads) == []


def test_two_banks_of_one_tuning_count_once(tmp_path):
    written(tmp_path, PS, (2, 6), banks=PS.banks[:1] * 2)
    assert codes(opened(tmp_path)[0]) == ["banks_tuned_alike"]
    both, first = chain(tmp_path)[AVERAGE], chain(tmp_path, boards=[1])[AVERAGE]
    np.testing.assert_array_equal(both["unbiased_err"], first["unbiased_err"])
    next(tmp_path.glob(f"spectrometer/roach2/*_{PS.obsnum}_*")).unlink()
    assert list(opened(tmp_path)[0].streams) == [2]


def test_a_map_in_two_banks_of_one_tuning_has_the_errors_of_one(tmp_path):
    written(tmp_path, MAP, (1, 5), banks=MAP.banks * 2)
    both = chain(tmp_path, MAP.obsnum, boards=[6, 7, 22, 23])[CUBE]
    first = chain(tmp_path, MAP.obsnum, boards=[6, 7])[CUBE]
    np.testing.assert_array_equal(both["cube_err"], first["cube_err"])


def test_a_pointing_scan_is_reduced_only_for_a_user_who_names_it(tmp_path):
    archive = written(tmp_path / "raw", PS, banks=PS.banks[:1])
    with editing(log_file(archive)) as log:
        goal = log["Header.Dcs.ObsGoal"]
        goal[...] = np.frombuffer(b"Pointing".ljust(goal.size), "S1")
    for numbers, count in ((f"1-{PS.obsnum}", 0), (str(PS.obsnum), 1)):
        main(["init", str(tmp_path / "c"), "--archive", str(archive), "--obsnums", numbers])
        assert len(list(tmp_path.glob("c/observations/*"))) == count
    assert chain(archive)[AVERAGE].attrs["lines"][0]["snr"] > 5


def test_drop_pixels_takes_the_numbers_of_the_lmt_in_both_banks(tmp_path):
    written(tmp_path, MAP, (3, 7), banks=PS.banks)
    scan, _, _ = opened(tmp_path, MAP.obsnum, drop_pixels=[13], boards=[13, 14, 15, 29, 30, 31])
    assert [stream.name for stream in scan.streams.values()] == [
        f"pixel {pixel}, bank {bank}" for bank in (0, 1) for pixel in (12, 14)
    ]
    assert codes(scan) == []


def test_drop_pixels_cannot_pass_unseen(tmp_path):
    written(tmp_path / "ps", PS, banks=PS.banks[:1])
    with pytest.raises(FpswError, match=r"no pixel on the source.*drop_pixels"):
        opened(tmp_path / "ps", drop_pixels=[10], blank_pixels=True)
    written(tmp_path / "1mm", ONE_MM, (0,))
    for folder, obsnum in (("ps", PS.obsnum), ("1mm", ONE_MM.obsnum)):
        said = chain(tmp_path / folder, obsnum, drop_pixels=[0])[BIN].attrs["findings"]
        assert [finding["code"] for finding in said] == ["no_effect"]


@pytest.mark.parametrize(
    ("typed", "ranges"),
    [
        ("7", [(7, 7)]),
        (["7", "9"], [(7, 7), (9, 9)]),
        ([["7", "9"], "12"], [(7, 9), (12, 12)]),
        ("7-9, 12", [(7, 9), (12, 12)]),
    ],
)
def test_channels_are_typed_singly_or_as_ranges(typed, ranges):
    assert checked(Settings, {"flag_channels": typed}, "test").flag_channels == ranges


@pytest.mark.parametrize(
    "keys", [{"flag_channels": [-1]}, {"flag_channels": [1.5]}, {"drop_pixels": [16]}]
)
def test_numbers_that_are_no_channel_or_pixel_are_refused(keys):
    with pytest.raises(FpswError, match=next(iter(keys))):
        checked(Settings, keys, "test")


def test_flag_channels_counts_raw_channels_in_the_order_of_the_file(tmp_path):
    written(tmp_path, PS, (2, 6))
    flags = chain(tmp_path, flag_channels=[40, [103, 100]], bin=4)[BIN]["raw_flag"].values
    changed = flags != chain(tmp_path, bin=4)[BIN]["raw_flag"].values
    assert [np.flatnonzero(row).tolist() for row in changed] == [[40, 100, 101, 102, 103]] * 2


def test_flag_channels_serves_any_receiver_and_says_what_it_misses():
    data = series(cycles=4)
    by_number = fpsw.reduce(data, flag_channels=[[20, 22], 10**6])
    low, high = sorted(data["frequency"].values[0, [20, 22]])
    by_frequency = fpsw.reduce(data, flag_frequencies=[low - 1e-6, high + 1e-6])
    np.testing.assert_array_equal(by_number["unbiased"], by_frequency["unbiased"])
    (more,) = set(by_number.attrs["warnings"]) - set(by_frequency.attrs["warnings"])
    assert "flag_channels: 1000000" in more


@pytest.mark.parametrize("seed", range(30))
def test_every_point_of_a_grid_is_in_its_map_and_a_switched_scan_is_none(seed):
    rng = np.random.default_rng(seed)
    side, dumps, spacing = rng.integers(3, 9), rng.choice([1, 5, 20]), rng.uniform(1, 5)
    points = (np.arange(side) + 1j * np.arange(side)[:, None]).ravel() - (1 + 1j) * (side - 1) / 2
    points = np.repeat(spacing * points * np.exp(2j * np.pi * rng.random()), dumps)
    jitter = rng.normal(0, 0.02, (len(points), 2))
    assert in_map(np.column_stack([points.real, points.imag]) + jitter, 1.0).all()
    assert not in_map(np.repeat([[0, 0], [spacing, 0], [0, 0], [-spacing, 0]], 9, 0), 1.0).any()


def test_the_grids_of_an_arrays_pixels_are_one_map_though_they_share_no_points():
    grid = np.repeat(2 * np.indices((5, 5)).reshape(2, -1).T, 10, axis=0)
    pixels = 2.3 * np.indices((4, 4)).reshape(2, -1).T @ np.array([[0.8, 0.6], [-0.6, 0.8]])
    assert in_map(np.concatenate([grid + pixel for pixel in pixels]), 1.0).mean() > 0.98
