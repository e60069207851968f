import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import settings

from campaigns import Campaign
from fpsw.simulate.archive import write_archive
from fpsw.simulate.scenarios import CO43
from fpsw.workflow.workers import POOL

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

SHORT = replace(CO43, cycles=10, on_dumps=5, off_dumps=5)


@pytest.fixture(scope="session", autouse=True)
def _workers_end_with_the_tests():
    yield
    POOL.close()


@pytest.fixture(scope="session")
def pristine(tmp_path_factory):
    """A short observation on boards 1 and 2, with all 32,768 channels. Do not alter it."""
    folder = tmp_path_factory.mktemp("pristine")
    write_archive(folder, [SHORT], boards=(1, 2))
    return folder


@pytest.fixture
def archive(pristine, tmp_path):
    """A copy to damage."""
    yield Path(shutil.copytree(pristine, tmp_path / "archive"))
    shutil.rmtree(tmp_path / "archive", ignore_errors=True)


@pytest.fixture(scope="session")
def reference():
    folder = Path(os.environ.get("FPSW_REFERENCE_DATA", Path(__file__).parents[2] / "shared/data"))
    if not folder.is_dir():
        pytest.skip(f"no reference data at {folder}; set FPSW_REFERENCE_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def _reduced_pair(tmp_path_factory):
    campaign = Campaign(tmp_path_factory.mktemp("pair"))
    campaign.add("a")
    campaign.add("b", seed=1)
    assert not campaign.run().failures
    return campaign.folder


@pytest.fixture
def pair(_reduced_pair, tmp_path):
    """Two finished observations of one target, `a` and `b`, without plots."""
    return Campaign(shutil.copytree(_reduced_pair, tmp_path / "c"))
