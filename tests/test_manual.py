"""The tutorials run as they are written, and the manual follows the code."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import generate
import numpy as np
import pytest
from astropy.table import Table

from helpers import ROOT


def blocks(tutorial):
    text = (ROOT / f"docs/tutorials/{tutorial}.md").read_text("utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run(kind, block, folder, python=sys.executable):
    """Gives what it prints."""
    command = {"sh": ["sh", "-ec"], "python": [python, "-c"]}[kind]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path}
    done = subprocess.run(
        [*command, block], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, block + done.stderr
    return done.stdout + done.stderr


def follow(tutorial, folder):
    """Gives what its commands print. A block of YAML is added to config.yaml, as the text says."""
    said = ""
    for kind, block in blocks(tutorial):
        if kind == "yaml":
            with (folder / "campaign/config.yaml").open("a", encoding="utf-8") as config:
                config.write(block)
        else:
            said += run(kind, block, folder)
    shutil.rmtree(folder / "archive", ignore_errors=True)
    return said


def lines_of_targets(folder):
    lines = Table.read(folder / "campaign/results/lines.ecsv")
    return lines[lines["observation"].mask]


def test_the_tutorial_of_the_papers_observation(tmp_path):
    assert re.search(r"z = 2\.55[34]\d* .*from CO\(4-3\), CO\(5-4\)", follow("paper", tmp_path))
    lines = lines_of_targets(tmp_path)
    assert {"CO(4-3)", "CO(5-4)"} <= set(lines["name"][lines["detected"]])
    assert np.allclose(lines["flux_jy_km_s"], 3.1 * lines["flux_k_km_s"])


def test_the_tutorial_of_green_bank(reference, tmp_path):
    shutil.copytree(reference / "gbt/NGC2415", tmp_path / "sdfits")
    follow("green-bank", tmp_path)
    (line,) = lines_of_targets(tmp_path)
    assert line["name"] == "HI" and line["velocity_km_s"] == pytest.approx(3780, abs=15)
    assert not line["truncated"] and (tmp_path / "ngc2415.png").exists()


def test_the_tutorial_of_a_sequoia_map(tmp_path):
    said = follow("sequoia-map", tmp_path)
    assert float(re.search(r"Median velocity: (\S+)", said)[1]) == pytest.approx(40, abs=0.5)
    assert "Warnings" not in said


@pytest.mark.long
def test_the_tutorial_of_a_notebook(tmp_path):
    """Its blocks are the cells of one notebook. The last is run in products/test_peers_cube.py."""
    (_, simulate), *cells, _ = blocks("notebook")
    said = run("sh", simulate, tmp_path) + run("python", "".join(c for _, c in cells), tmp_path)
    assert "CO(1-0)" in said and "Warning" not in said and (tmp_path / "star.pdf").exists()
    flux, error = map(float, re.search(r"Flux: (\S+) ± (\S+)", said).groups())
    assert flux > 100 * error > 0


def test_the_pages_of_settings_and_of_the_api_are_current():
    for path, written in generate.PAGES.items():
        assert path.read_text("utf-8") == written(), "Run `make docs`."
    assert set(generate.model.Settings.model_fields) <= set(
        re.findall(r"`(\w+)`", generate.settings_page())
    )


def test_the_readme_and_the_code_name_only_pages_that_exist():
    """Sphinx checks the links within the manual."""
    for file in (ROOT / "README.md", ROOT / "config.yaml", *(ROOT / "scripts").rglob("*.py")):
        for page, part in re.findall(
            r"(docs/[\w/-]+\.(?:md|png))(?:#([\w-]+))?", file.read_text("utf-8")
        ):
            assert (ROOT / page).exists(), f"{file} names {page}"
            if part:
                headings = re.findall(r"^#+ (.*)", (ROOT / page).read_text("utf-8"), re.MULTILINE)
                assert part in [
                    re.sub(r"[^\w-]", "", own.lower().replace(" ", "-")) for own in headings
                ]
