"""Other teams' packages read what fpsw writes. `make test-peers` installs them."""

import json
import subprocess

import numpy as np
import pytest

import fpsw
from fpsw.simulate.archive import write_archive
from fpsw.simulate.scenarios import CO43
from helpers import ROOT, fpsw_command, make_campaign, rms, summary

PYTHONS = {name: ROOT / ".peers" / name / "bin/python" for name in ("b4r", "dysh")}
pytestmark = [
    pytest.mark.skipif(
        not all(p.exists() for p in PYTHONS.values()), reason="run `make test-peers`"
    ),
    pytest.mark.xdist_group("peers"),
]
READ_BACK = """
import json, sys
from astropy.utils import iers
iers.conf.auto_download = False
from dysh.fits.sdfitsload import SDFITSLoad
from specutils import Spectrum

file = SDFITSLoad(sys.argv[1] + "/spectrum.fits")
row = in_lsrk = file.getspec(0)
if row.meta["SPECSYS"] != "LSRK":
    in_lsrk = file.getspec(0, observer_location="from_meta").with_frame("lsrk")
mapping = {"frequency": ("spectral_axis", "GHz"), "unbiased": ("flux", "K")}
mapping["unbiased_err"] = ("uncertainty", "K")
table = Spectrum.read(sys.argv[1] + "/spectrum.ecsv", format="ECSV", column_mapping=mapping)
print(json.dumps({
    "axis": row.spectral_axis.to_value("GHz").tolist(),
    "lsrk": in_lsrk.spectral_axis.to_value("GHz").tolist(),
    "flux": row.flux.to_value("K").tolist(),
    "table": table.flux.to_value("K").tolist(),
    "error": table.uncertainty.array.tolist(),
}))
"""


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    folder = tmp_path_factory.mktemp("peers")
    write_archive(folder / "raw", [CO43])
    settings = (
        "obsnum: 86890\nr: 5\nk: 25\nw: 5\nweighting: uniform\nline_windows: [[129.4, 129.9]]"
    )
    campaign = make_campaign(folder / "c", folder / "raw", a=settings)
    assert fpsw_command("run", campaign).returncode == 0
    return campaign


def test_b4r_finds_the_same_axis_t_sys_and_line(campaign, tmp_path):
    script = ROOT / "benchmarks/b4r_peer.py"
    command = [PYTHONS["b4r"], script, campaign.parent / "raw", tmp_path, "86890", "86889"]
    subprocess.run(command, check=True, capture_output=True)
    theirs, ours = np.load(tmp_path / "86890.npz"), fpsw.open_result(campaign / "results/a")
    np.testing.assert_allclose(theirs["frequency"], ours["frequency"], atol=1e-9)
    t_sys = [board["t_sys_cal_k"] for board in summary(campaign, "a")["boards"].values()]
    np.testing.assert_allclose(np.median(theirs["t_sys"], axis=1), t_sys, rtol=1e-3)
    for row in (0, 2):
        gap = theirs["on_minus_off"][row] - ours["conventional"][row].values
        gap -= np.polyval(np.polyfit(range(128), gap, 1), range(128))
        assert rms(gap) < 0.4e-3  # of a noise of 2 mK; b4r interpolates OFF differently
        assert theirs["godec"][row].argmax() == ours["godec"][row].values.argmax()
        assert theirs["godec"][row].max() == pytest.approx(
            float(ours["godec"][row].max()), rel=0.15
        )


@pytest.mark.parametrize(("folder", "store"), [("a", "average"), ("targets/PJ020941.3", "stack")])
def test_dysh_and_specutils_open_the_exports(campaign, folder, store):
    command = [PYTHONS["dysh"], "-c", READ_BACK, campaign / "results" / folder]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    theirs = json.loads(done.stdout.splitlines()[-1])
    ours = fpsw.open_result(campaign / "results" / folder / f"{store}.zarr")
    np.testing.assert_allclose(theirs["axis"], ours["frequency"][:128], rtol=1e-10)
    np.testing.assert_allclose(theirs["flux"], ours["unbiased"][:128], rtol=1e-6)
    np.testing.assert_allclose(theirs["table"], ours["unbiased"])
    np.testing.assert_allclose(theirs["error"], ours["unbiased_err"])
    stack = fpsw.open_result(campaign / "results/targets/PJ020941.3")
    np.testing.assert_allclose(theirs["lsrk"], stack["frequency"][:128], rtol=2e-7)  # 60 m/s
