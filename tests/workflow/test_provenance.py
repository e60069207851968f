"""What a target records for a referee."""

import hashlib
import os
import subprocess
from contextlib import chdir

import numpy as np

import fpsw
from campaigns import STACK
from fpsw.results.summary import Summary
from fpsw.workflow import checksums


def verifies(campaign, name):
    files = campaign.summary(STACK)["provenance"][name]["raw_files"]
    listing = "".join(f"{file['sha256']}  {file['path']}\n" for file in files).encode()
    done = subprocess.run(["sha256sum", "--status", "-c"], input=listing, cwd=campaign.folder)
    return done.returncode == 0


def test_a_target_records_what_made_each_member(pair):
    pair.write("b", "T_atm: 240")
    pair.run()
    made = Summary.of(pair.summary(STACK)).provenance
    assert {name: own.settings.T_atm for name, own in made.items()} == {"a": 273, "b": 240}
    assert [file.path for file in made["b"].raw_files] == ["b.nc"]
    assert made["b"].raw_files[0].bytes == (pair.folder / "b.nc").stat().st_size
    assert made["a"].made_by.fpsw_version == fpsw.__version__
    assert made["a"].made_by.libraries["numpy"] == np.__version__
    assert verifies(pair, "a") and verifies(pair, "b")


def test_a_checksum_is_of_the_file_that_was_reduced(pair):
    file = pair.folder / "a.nc"
    was = file.stat()
    pair.add("a", seed=9)
    os.utime(file, ns=(was.st_atime_ns, was.st_mtime_ns))  # so that no run notices
    pair.write("b", "T_atm: 240")
    pair.run()
    assert not verifies(pair, "a") and verifies(pair, "b")
    pair.write("a", "spike_sigma: 8")  # which reads the file anew
    pair.run()
    assert verifies(pair, "a")


def test_a_shared_file_is_read_once_and_a_folder_by_its_files(tmp_path, monkeypatch):
    (tmp_path / "a b.zarr").mkdir()
    (tmp_path / "a b.zarr/é").write_bytes(b"abc")
    (tmp_path / "link").symlink_to("a b.zarr/é")
    with chdir(tmp_path):
        (first,) = checksums.raw_files(["a b.zarr"])
        monkeypatch.delattr(hashlib, "file_digest")
        (again,) = checksums.raw_files(["link"])
    assert first.path == "a b.zarr/é" and first.sha256 == again.sha256
    assert first.sha256.startswith("ba7816bf8f01cfea")  # FIPS 180's example
