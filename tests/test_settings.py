import math
import re

import pytest

import fpsw
from fpsw import FpswError
from fpsw.settings.model import Settings, checked
from fpsw.settings.yaml_text import read_yaml
from fpsw.stages.table import STAGES, X
from fpsw.workflow.planning import folder_name, read_config
from helpers import ROOT, series

PLAIN = "obsnum: 75012\nT_atm: 273\nline_windows: [[129.4, 129.9]]\ntarget: Señal\n"


def load(tmp_path, content):
    path = tmp_path / "my night.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return checked(Settings, read_yaml(path), path)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.replace("75012", "075012"),
        PLAIN.replace("75012", "'75012'").replace("273", '"273.0"'),
        PLAIN.replace("273", "2.73e2"),
        PLAIN.replace("129.4, 129.9", "129.9, 129.4"),
        PLAIN.replace("[[129.4, 129.9]]", "[129.4, 129.9]"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(": ", ":\u00a0"),
        PLAIN + "k: AUTO\ncalnum:\n",
        PLAIN.encode() + "# 5 °C\n".encode("cp1252"),
        *(
            PLAIN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
    ],
)
def test_forms_that_mean_the_same(tmp_path, content):
    settings = load(tmp_path, content)
    assert (settings.obsnum, settings.T_atm, settings.target) == (75012, 273.0, "Señal")
    assert settings.dump() == load(tmp_path, PLAIN).dump()


BOMB = "a: &a [1,1,1,1,1,1,1,1,1]\n" + "".join(
    f"{b}: &{b} [{f'*{a},' * 9}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("t_atm: 273", "Did you mean `T_atm`?"),
        ("line_window: [[1, 2]]", "Did you mean `line_windows`?"),
        ("per_board: {2: {kk: 3}}", "Did you mean `k`?"),
        ("k: 3\nk: 4", "line 2: duplicate key `k`"),
        ("T_atm: 3.5", "If this is Celsius, write 276.65"),
        ("T_atm: nan", "finite"),
        ("T_atm: 273,5", "valid number"),
        ("line_windows: [[129400, 129900]]", "looks like MHz"),
        ("line_windows: [[129,4, 129,9]]", "decimal points"),
        ("k: -1", "whole number"),
        ("k: 2.5", "whole number"),
        ("obsnum:86890", "space after each colon"),
        ("k: [1", "not valid YAML"),
        ("per_board:\n\t2: {}", "line 2"),
        ("target: Señal".encode("cp1252"), "Save the file as UTF-8"),
        (b"\x89PNG\x00\x01", "not valid YAML"),
        pytest.param("#" * 300_000, "256 KiB", id="large"),
        pytest.param("k: " + "[" * 100_000, "nested deeper", id="deep"),
        pytest.param(BOMB, "aliases", id="aliases"),
        ("k: &k [*k]", "aliases"),
    ],
)
def test_faults_name_the_file_and_the_cause(tmp_path, content, words):
    with pytest.raises(FpswError) as fault:
        load(tmp_path, content)
    assert "my night.yaml" in str(fault.value) and words in str(fault.value)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("baseline: None", "none"),
        ("baseline: '03'", 3),
        ("baseline: 0", 0),
        ("edge_trim: 0.1", (0.1, 0.1)),
        ("edge_trim: [0.1, 0]", (0.1, 0.0)),
        ("edge_trim: none", (0.0, 0.0)),
        ("edge_trim: AUTO", "auto"),
    ],
)
def test_baseline_and_edge_trim(tmp_path, text, value):
    assert getattr(load(tmp_path, text), text.partition(":")[0]) == value


@pytest.mark.parametrize(
    "text", ["baseline: -1", "baseline: 1.5", "baseline: cubic", "edge_trim: 10", "edge_trim: 5%"]
)
def test_a_wrong_baseline_or_edge_trim_says_what_is_right(tmp_path, text):
    with pytest.raises(FpswError, match=r"my night.yaml.*must be `auto`"):
        load(tmp_path, text)


def test_mhz_below_5_ghz_is_caught_by_the_band():
    data = series()
    data["frequency"] = data["frequency"] - 128.5
    with pytest.raises(FpswError, match="looks like MHz"):
        fpsw.reduce(data, line_windows=[[1400, 1440]])


def test_every_key_reruns_some_stage_and_is_documented():
    keys = set(Settings.model_fields)
    assert {key for own in STAGES.values() for key in own.settings} == keys - {
        "per_board",
        "plots",
        "keep_intermediates",
    }
    with pytest.raises(AttributeError):
        _ = Settings().only(X.settings).k


def test_the_commented_defaults_are_the_real_ones(tmp_path):
    text = re.sub(r"(?m)^  # (?!bin)", "  ", (ROOT / "config.yaml").read_text())
    (tmp_path / "config.yaml").write_text(text)
    defaults = read_config(tmp_path / "config.yaml", {}).defaults
    assert len(defaults) > 5 and Settings.model_validate(defaults).dump() == Settings().dump()


def test_folder_names():
    for name in ("NGC 253", "J0209+0015", "Señal"):
        assert folder_name(name) == name
    awkward = ["a/b", "a_b", "a{b", "..", "targets", "x" * 300, "$(id)"]
    folders = [folder_name(name) for name in awkward]
    assert len(set(folders)) == len(awkward)
    assert all(re.fullmatch(r"[\w()-][\w.()-]{0,110}", f) and f != "targets" for f in folders)


NUMBERS = (
    *("T_atm", "r", "k", "w", "drift_rank", "t_sys", "beam", "bin", "spike_sigma", "max_offset"),
    *("source_radius", "T_hot", "T_cold", "tolerance", "max_iterations", "rest_frequency"),
    *("redshift", "velocity", "line_width", "max_line_width", "guard_width", "jy_per_k", "rebin"),
    *("boards", "pixel_size"),
)


@pytest.mark.parametrize("key", NUMBERS)
def test_an_absurd_number_is_refused_by_name_or_does_no_harm(key):
    data = series(cycles=2)
    for value in (1e300, 10**12, 1e-300):
        try:
            result = fpsw.reduce(data, line_windows=[129.4, 129.9], **{key: value})
        except FpswError as error:
            assert f"`{key}" in str(error)
        else:
            assert key not in ("max_iterations", "jy_per_k")
            assert math.isfinite(result.attrs["boards"]["1"]["lines"][0]["flux_err_k_km_s"])
