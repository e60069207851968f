"""An earlier result outlasts a failure, a kill and a full disk. A part of one never passes."""

import resource
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import xarray as xr

import fpsw
from campaigns import NUMBERS, STACK, Campaign
from fpsw.products.store import read_store, write_store
from helpers import ROOT, fpsw_command


def cut(chunk):
    chunk.write_bytes(chunk.read_bytes()[:-1])


@pytest.mark.parametrize("harm", [cut, lambda chunk: chunk.unlink()])
@pytest.mark.parametrize(("store", "first"), [("spectrum.zarr", 5), ("x.zarr", 2)])
def test_a_store_that_has_lost_data_is_refused_and_remade(pair, harm, store, first):
    path = pair.result("a", store)
    before = fpsw.open_result(path)
    harm(chunk := max(path.glob("*/[0-9]*"), key=lambda own: own.stat().st_size))
    with pytest.raises(fpsw.FpswError, match=f"not a whole .*{chunk.relative_to(path)}"):
        fpsw.open_result(path)
    assert pair.pending()["a"] == [*NUMBERS[first:], "export"]
    assert not pair.run().failures and fpsw.open_result(path).identical(before)


@pytest.mark.parametrize("large", [False, True])
def test_chunks_that_zarr_leaves_out_are_not_missed(tmp_path, monkeypatch, large):
    monkeypatch.setattr("fpsw.products.store.CHUNK_BYTES", 16)
    monkeypatch.setattr("fpsw.products.store.LARGE_BYTES", 0 if large else 1e9)
    data = xr.Dataset(
        {"flux": ("channel", [np.nan, np.nan, 1.0, 2.0])}, attrs={"format_version": 2}
    )
    write_store(data, path := tmp_path / "x.zarr")
    assert [chunk.name for chunk in path.glob("flux/[0-9]*")] == ["1"]
    assert read_store(path).equals(data)
    (path / "flux/1").unlink()
    with pytest.raises(fpsw.FpswError, match="flux/1"):
        read_store(path)


def test_a_user_s_copy_of_a_part_of_a_result_opens(pair, tmp_path):
    part = pair.open("a")[["unbiased"]].isel(channel=slice(9)).drop_encoding()
    part.to_zarr(tmp_path / "mine.zarr", zarr_format=2)
    assert fpsw.open_result(tmp_path / "mine.zarr").equals(part)


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_store_opens_until_it_lacks_a_variable(tmp_path, version):
    with zipfile.ZipFile(ROOT / f"tests/stores/format{version}.zip") as stores:
        stores.extractall(tmp_path)
    store = tmp_path / "spectrum.zarr"
    assert fpsw.open_result(store)["unbiased_err"].max() > 0
    shutil.rmtree(store / "unbiased_err")
    with pytest.raises(fpsw.FpswError, match="lacks unbiased_err"):
        fpsw.open_result(store)


KILLED_IN_A_SWAP = """
import os, sys
from pathlib import Path
from fpsw.products.atomic import drafted

Path.rename = lambda self, target: (os.rename(self, target), os._exit(9))
with drafted(Path(sys.argv[1])) as draft:
    draft.mkdir()
"""


def test_a_kill_between_the_two_renames_loses_nothing(pair):
    before, store = pair.open("a"), pair.result("a", "spectrum.zarr")
    subprocess.run([sys.executable, "-c", KILLED_IN_A_SWAP, store])
    assert not store.exists()
    pair.write("a", "k: 900")  # so that it cannot be remade
    assert fpsw_command("run", pair.folder).returncode == 1
    with pytest.warns(fpsw.OutOfDateWarning):
        assert fpsw.open_result(store).equals(before)
    assert not list(pair.result("a").glob(".*.old"))


def test_no_room_fails_one_job_and_touches_no_store_plot_or_table(tmp_path):
    """A limit on the size of a file stands for a full disk."""
    campaign = Campaign(tmp_path, plots="summary")
    campaign.add("a")
    campaign.run()
    names = [f"{own}/{name}" for own in ("a", STACK) for name in ("plots", "spectrum.ecsv")]
    untouched = campaign.watch("a/spectrum.zarr", *names)
    room = min(file.stat().st_size for file in campaign.result("").rglob("*.png")) // 2

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    options = ["-R", "plot", "plot_target", "--snakemake-output"]
    done = fpsw_command("run", campaign.folder, *options, preexec_fn=limit)
    assert done.returncode == 1 and "keep-incomplete" not in done.output
    assert "[disk]" in done.output and untouched()
