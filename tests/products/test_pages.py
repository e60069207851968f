"""The pages, as text and in a browser."""

import json
import re
import zipfile
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest

from browser import browser
from campaigns import STACK, Campaign
from fpsw.products import assets, pages
from fpsw.products.campaign_table import table_row
from fpsw.products.failures import by_cause
from fpsw.products.member_table import member_table
from fpsw.results.summary import Status, Summary
from helpers import ROOT, series

NAME = """</script><b>"'$x{{ 1 }}&"""


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """Three observations that see a line, one that misses it, and one that fails."""
    campaign = Campaign(tmp_path_factory.mktemp("pages"))
    keys = {"line_windows": [{"window": [129.4, 129.9], "name": NAME}], "jy_per_k": 40}
    keys["rebin"] = 100
    for seed, name in enumerate(["a", "b", "c", "missed", "lost"]):
        data = series(cycles=12, seed=seed, **({"lines": ()} if name == "missed" else {}))
        data.assign_attrs(source="SRC").to_netcdf(campaign.folder / f"{name}.nc")
        campaign.yaml(name).write_text(json.dumps(keys | {"input": f"{name}.nc", "target": "SRC"}))
    (campaign.folder / "lost.nc").write_text("no netCDF")
    assert list(campaign.run().failures) == ["lost"]
    return campaign


@pytest.fixture(scope="module")
def _chromium():
    with browser() as page:
        yield page


@pytest.fixture
def page(_chromium):
    yield _chromium
    assert _chromium.get_log("browser") == []
    loaded = _chromium.execute_script("return performance.getEntriesByType('resource')")
    assert all(entry["name"].startswith(("file:", "data:")) for entry in loaded)


def texts(page, selector):
    script = "return [...document.querySelectorAll(arguments[0])]"
    script += ".filter(own => own.checkVisibility()).map(own => own.textContent.trim())"
    return page.execute_script(script, selector)


def choose(page, selector, text):
    from selenium.webdriver.support.select import Select

    Select(page.find_element("css selector", selector)).select_by_visible_text(text)


def failed(name, reason, fault="data", **more):
    return Summary(name=name, status=Status.FAILED, reason=reason, fault=fault, **more)


def front_page(folder, observations=(), targets=None, notes=()):
    page = folder / "index.html"
    pages.write_campaign(observations, targets or {}, [], page, folder / "summary.csv", notes)
    return page


def test_a_page_gives_the_severity_and_the_code_of_each_finding(campaign, page):
    folder = campaign.folder / "results/targets/SRC"
    findings = json.loads((folder / "summary.json").read_text())["findings"]
    page.get((folder / "index.html").as_uri())
    shown = [f"{f['severity'].capitalize()}. {f['message']} {f['code']}" for f in findings]
    assert texts(page, "p.note") == shown
    assert texts(page, ".severity-serious code") == ["fluxes_disagree"]


def test_the_front_page_shows_what_was_found_without_plots(campaign, page):
    page.get(campaign.result("index.html").as_uri())
    name, flux, *_ = texts(page, "#targets td")
    stored = campaign.summary(STACK)["lines"][0]["flux_jy_km_s"]
    assert name == NAME and float(flux.split()[0]) == pytest.approx(stored, rel=0.01)
    assert texts(page, "#targets .failed") == ["1 left out", "They disagree."]
    assert page.execute_script("return document.images[0].decode().then(() => true)")
    drawing = ElementTree.parse(campaign.result(STACK, pages.THUMBNAIL))
    assert {NAME, "GHz, LSRK"} <= set(drawing.getroot().itertext())


def test_a_target_lists_its_members_and_those_left_out(campaign, page):
    page.get(campaign.result(STACK, "index.html").as_uri())
    assert texts(page, "#members .disagrees a") == ["missed"]
    assert sum(map(float, texts(page, "#members td:nth-child(5)"))) == pytest.approx(100, abs=0.3)
    assert texts(page, "#left-out td") == ["lost", campaign.summary(STACK)["left_out"]["lost"]]


def test_every_link_leads_to_a_file(campaign):
    for subject in ("", "a", "lost", STACK):
        links = re.findall(r'(?:href|src)="(?!#|data:)([^"]+)"', campaign.page(subject))
        assert all(campaign.result(subject, link).is_file() for link in links)
        assert ("rebinned.ecsv" in links) == (subject in ("a", STACK))


def test_a_spectrum_is_zoomed_and_read_off(campaign, page):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.wait import WebDriverWait

    def until(condition):
        return WebDriverWait(page, 10, 0.05).until(lambda _: condition())

    page.get(campaign.result("a", "index.html").as_uri())
    assert texts(page, ".annotation-text") == [f"1: {NAME}"]
    choose(page, "#viewer .unit", "Jy")
    choose(page, "#viewer .size", texts(page, "#viewer .size")[0].partition("km/s")[0] + "km/s")
    area = page.find_element("css selector", ".nsewdrag")
    drag = ActionChains(page, 20).move_to_element(area).click_and_hold().move_by_offset(100, 0)
    drag.move_by_offset(100, 0).release().perform()
    points = "return document.querySelector('.plot').data[2].x.length"
    until(lambda: page.execute_script(points) < 30)
    ActionChains(page, 20).move_to_element(area).move_by_offset(5, 5).perform()
    (label,) = until(lambda: texts(page, ".hovertext"))
    read = re.fullmatch(r"(\S+) ± (\S+) mJy(\S+) GHz, topocentric", label.replace("−", "-"))
    value, error, frequency = map(float, read.groups())
    average = campaign.open("a/average.zarr")
    channel = average.isel(channel=np.argmin(np.abs(average["frequency"].values - frequency)))
    stored = [1e3 * float(channel[key]) for key in ("unbiased_jy", "unbiased_err_jy", "frequency")]
    assert [value, error, 1e3 * frequency] == pytest.approx(stored, abs=5.1)


def test_the_labels_of_close_lines_keep_clear_of_each_other(tmp_path, page):
    campaign, lows = Campaign(tmp_path), (129.55, 129.6, 129.65)
    windows = [{"window": [low, low + 0.045], "name": "a long name"} for low in lows]
    series(cycles=4).to_netcdf(tmp_path / "a.nc")
    campaign.yaml("a").write_text(json.dumps({"input": "a.nc", "line_windows": windows}))
    assert not campaign.run().failures
    page.get(campaign.result("a", "index.html").as_uri())
    boxes = [label.rect for label in page.find_elements("css selector", ".annotation-text")]
    assert len(boxes) >= len(lows)
    for one, other in combinations(boxes, 2):
        sides = (("x", "width"), ("y", "height"))
        assert any(abs(one[at] - other[at]) >= min(one[size], other[size]) for at, size in sides)


def test_the_axis_switches_to_velocity_and_keeps_what_is_in_sight(campaign, page):
    def shown():
        script = "const own = document.querySelector('.plot').layout.xaxis;"
        return page.execute_script(script + "return [own.title.text, ...own.range]")

    page.get(campaign.result(STACK, "index.html").as_uri())
    _, low, high = shown()
    choose(page, "#viewer .axis", "km/s")
    title, *ends = shown()
    zero = float(re.fullmatch(r"Velocity from (\S+) GHz, LSRK \(km/s\)", title)[1])
    assert ends == pytest.approx(299_792.458 * (1 - np.array([high, low]) / zero))


def test_a_target_and_the_front_page_give_one_time_on_source(tmp_path):
    campaign = Campaign(tmp_path)
    data = series(boards=(1, 2), cycles=4).assign_attrs(source="SRC")
    data["frequency"][1] = data["frequency"][0]
    data.to_netcdf(tmp_path / "a.nc")
    campaign.yaml("a").write_text("input: a.nc")
    assert not campaign.run().failures
    (row,) = member_table(Summary.of(campaign.summary(STACK))).rows
    assert len(row.bands) == 1 and row.t_on_s == table_row(Summary.of(campaign.summary("a"))).t_on_s


def test_a_thousand_observations_are_filtered_and_sorted_under_a_fixed_header(
    campaign, page, tmp_path
):
    good, target = (Summary.of(campaign.summary(subject)) for subject in ("a", STACK))
    observations = [replace(good, name=f"n{i}") for i in range(990)]
    observations += [
        failed(f"bad{i}", f"/raw/{i}.nc: no OFF in scan {i}.", fault_kind="OFF") for i in range(10)
    ]
    targets = {f"t{i}": replace(target, name=f"t{i}") for i in range(300)}
    targets["t7"] = replace(
        targets["t7"], status=Status.OUT_OF_DATE, out_of_date=True, reason="Why."
    )
    page.get(front_page(tmp_path, observations, targets, [NAME]).as_uri())
    assert texts(page, "p.note") == [NAME] and len(texts(page, "article")) == 12
    assert texts(page, ".cause summary") == ["9 more like it"]
    choose(page, "#filter-targets select", "Failed or out of date")
    assert texts(page, "article.out-of-date a") == texts(page, "article a") == ["t7"]

    header, box = (page.find_element("css selector", own) for own in ("#observations th", ".tall"))
    page.execute_script("arguments[0].scrollTop = 9000", box)
    assert header.rect["y"] == pytest.approx(box.rect["y"], abs=2)
    page.find_element("css selector", "#filter-observations input").send_keys("N98")
    header.click()
    header.click()
    assert texts(page, "#observations a") == [*(f"n{i}" for i in range(989, 979, -1)), "n98"]


def test_failures_are_grouped_by_cause_and_kind():
    summaries = [
        failed("x", "observations/x.yaml: unknown key `t_atm`.", "settings"),
        failed("a b", "a b.nc: obsnum 12 has no calibration.", fault_kind="no load"),
        failed("c", "/raw/c.nc: obsnum 345 has no calibration.", fault_kind="no load"),
        failed("d", "/raw/d.nc: has no OFF.", fault_kind="no OFF"),
        Summary(name="fine"),
    ]
    causes = by_cause({summary.name: summary for summary in summaries})
    assert [(c.fault, [[case.name for case in own] for own in c.alike]) for c in causes] == [
        ("data", [["a b", "c"], ["d"]]),
        ("settings", [["x"]]),
    ]


@pytest.mark.parametrize("fixture", ["format1", "format2", "format2_wide", "format2_map"])
def test_released_summaries_show_on_the_front_page(fixture, tmp_path):
    with zipfile.ZipFile(ROOT / f"tests/stores/{fixture}.zip") as stores:
        files = [name for name in stores.namelist() if name.endswith("summary.json")]
        summaries = [Summary.of(json.loads(stores.read(name))) for name in files]
    targets = {summary.name: summary for summary in summaries if summary.stack}
    observations = [summary for summary in summaries if summary.average]
    text = front_page(
        tmp_path, observations, targets | {"none": failed("none", "Why.")}
    ).read_text()
    assert observations and all(f">{summary.name}</a>" in text for summary in summaries)
    for summary in summaries:
        pages.write_page(
            replace(summary, status=Status.ORPHANED), tmp_path / "old.html", bool(summary.stack)
        )


def test_the_library_is_copied_only_when_absent_or_changed(tmp_path):
    front_page(tmp_path)
    library = tmp_path / assets.LIBRARY
    before = library.stat()
    front_page(tmp_path)
    assert library.stat().st_ino == before.st_ino
    library.write_text("cut short")
    front_page(tmp_path)
    assert library.stat().st_size == before.st_size > 10**6


def test_the_front_page_is_written_even_if_the_library_cannot_be(tmp_path):
    (tmp_path / assets.LIBRARY).parent.touch()
    assert "cannot be zoomed" in front_page(tmp_path).read_text()
