"""The pages, as text and in a browser."""

import csv
import json
import re
import shutil
import zipfile
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from browser import browser
from campaigns import STACK, Campaign
from fpsw.products import assets, pages
from fpsw.products.campaign_table import table_row
from fpsw.products.failures import by_cause
from fpsw.products.front_page import THUMBNAIL
from fpsw.products.member_table import member_table
from fpsw.results.summary import Status, Summary
from fpsw.simulate.sky import Line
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
    assert texts(page, "p.note") == [text.replace("`", "") for text in shown]
    assert texts(page, ".severity-serious code") == ["exclude: true", "fluxes_disagree"]


def test_the_front_page_shows_what_was_found_without_plots(campaign, page):
    page.get(campaign.result("index.html").as_uri())
    name, flux, *_ = texts(page, "#targets td")
    stored = campaign.summary(STACK)["lines"][0]["flux_jy_km_s"]
    assert name == NAME and float(flux.split()[0]) == pytest.approx(stored, rel=0.01)
    assert texts(page, "#targets .failed") == ["1 left out", "1 disagrees."]
    assert page.execute_script("return document.images[0].decode().then(() => true)")
    drawing = ElementTree.parse(campaign.result(STACK, THUMBNAIL))
    assert {NAME, "GHz, LSRK"} <= set(drawing.getroot().itertext())


def test_a_target_lists_its_members_and_those_left_out(campaign, page):
    page.get(campaign.result(STACK, "index.html").as_uri())
    assert texts(page, "#members .disagrees a") == ["missed"]
    assert sum(map(float, texts(page, "#members td:nth-child(6)"))) == pytest.approx(100, abs=0.3)
    why = campaign.summary(STACK)["left_out"]["lost"]
    assert texts(page, "#left-out td") == ["lost", why.replace("`", "")]


def test_every_link_leads_to_a_file(campaign):
    for subject in ("", "a", "lost", STACK):
        links = re.findall(r'(?:href|src)="(?!#|data:)([^"#]+)', campaign.page(subject))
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
    page.get(campaign.result(STACK, "index.html").as_uri())
    _, low, high = axis(page)
    choose(page, "#viewer .axis", "km/s")
    title, *ends = axis(page)
    zero = float(re.fullmatch(r"Velocity from (\S+) GHz, LSRK \(km/s\); of the band", title)[1])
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
    assert texts(page, "article.out-of-date h3 a") == texts(page, "article h3 a") == ["t7"]

    header, box = (page.find_element("css selector", own) for own in ("#observations th", ".tall"))
    page.execute_script("arguments[0].scrollTop = 2000", box)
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
    (tmp_path / assets.LIBRARY).mkdir()
    assert "cannot be zoomed" in front_page(tmp_path).read_text()


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A bright line that the polarisations disagree on, and a faint one close beside it."""
    campaign = Campaign(tmp_path_factory.mktemp("pair"), "all")
    lines = [Line(129.7, 2.0, 150.0), Line(129.93, 0.2, 150.0)]
    data = series(512, boards=(1, 2), cycles=4, lines=tuple(lines))
    halved = replace(lines[0], peak=1.0), lines[1]
    data["power"][1] = series(512, cycles=4, lines=halved, seed=1)["power"][0].values
    data["hot"][1], data["frequency"][1] = data["hot"][0], data["frequency"][0]
    data.assign_attrs(source="SRC", project="P<1>", T_atm=265.0).to_netcdf(campaign.folder / "a.nc")
    windows = [
        {"window": [129.58, 129.82], "name": "bright", "rest_frequency": 129.7},
        {"window": [129.83, 130.03], "name": "faint", "rest_frequency": 129.93},
    ]
    campaign.yaml("a").write_text(json.dumps({"input": "a.nc", "line_windows": windows}))
    assert not campaign.run().failures
    return campaign


def drag_over(page, low, high):
    """From one value of the axis to another, with the mouse."""
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.wait import WebDriverWait

    area = page.find_element("css selector", ".nsewdrag")
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", area)
    _, left, right = axis(page)
    start, end = (((at - left) / (right - left) - 0.5) * area.rect["width"] for at in (low, high))
    drag = ActionChains(page, 20).move_to_element_with_offset(area, start, 0).click_and_hold()
    half = (end - start) / 2
    drag.move_by_offset(half, 0).move_by_offset(half, 0).release().perform()
    WebDriverWait(page, 10, 0.05).until(lambda _: controls(page, "#viewer")[0] == "hand")


def axis(page):
    script = "const own = document.querySelector('.plot').layout.xaxis;"
    return page.execute_script(script + "return [own.title.text, ...own.range]")


def controls(page, box):
    script = "return [...document.querySelectorAll(arguments[0])].map(own => own.value)"
    return page.execute_script(script, f"{box} :is(input, select)")


def test_a_doubtful_line_is_on_the_front_page_with_a_link_to_its_figure(pair, page):
    page.get(pair.result("index.html").as_uri())
    assert texts(page, "#observations .grade") == texts(page, "article .grade") == ["check"]
    assert texts(page, "#observations td:nth-child(5)") == ["bright: boards"]
    for folder, box in (("a", "#observations"), (STACK, "#targets")):
        link = page.find_element("css selector", f"{box} a[title]").get_attribute("href")
        assert link == pair.result(folder, "plots/line1.png").as_uri()
    (row,) = csv.DictReader(pair.result("summary.csv").read_text().splitlines())
    shown = [row[key] for key in ("grade", "doubts", "project", "mode")]
    assert shown == ["check", "boards", "P<1>", "Ps"]
    average = pair.open("a/average.zarr")
    assert float(row["noise_k"]) == pytest.approx(float(average["unbiased_err"].median()), rel=1e-4)
    assert float(row["noise_width_km_s"]) == pytest.approx(3e5 * 2.5 / 512 / 130, rel=0.01)


def test_the_brightest_doubtful_line_is_not_crowded_out_by_sound_ones(pair, tmp_path):
    target = Summary.of(pair.summary(STACK))
    bright, faint = target.lines
    crowded = replace(target, stack=replace(target.stack, lines=[bright, *[faint] * 20]))
    text = front_page(tmp_path, targets={"SRC": crowded}).read_text()
    assert text.count("<td>bright</td>") == 1 and text.count("<td>faint</td>") == 3


def test_a_thumbnail_gives_each_line_its_own_peak(pair):
    words = ElementTree.parse(pair.result(STACK, THUMBNAIL)).getroot().itertext()
    peaks = [text.split()[1:] for text in words if text.startswith("peak")]
    kelvin = [float(value) / (1000 if unit == "mK" else 1) for value, unit in peaks]
    assert kelvin == pytest.approx([1.5, 0.2], rel=0.15)


def test_a_zoom_by_hand_names_the_line_of_its_velocities_and_back_restores_it(pair, page):
    page.get(pair.result("a", "index.html").as_uri())
    drag_over(page, 129.85, 130.01)
    choose(page, "#viewer .axis", "km/s")
    title, low, high = axis(page)
    assert "129.93 GHz" in title and title.endswith("faint") and low < 0 < high
    chosen = controls(page, "#viewer")
    page.find_element("link text", "Campaign").click()
    page.back()
    assert (controls(page, "#viewer"), axis(page)) == (chosen, [title, low, high])
    page.find_element("css selector", ".whole").click()
    assert controls(page, "#viewer")[0] == "0" and axis(page)[0].endswith("bright")


def test_the_front_page_is_filtered_by_each_column_and_back_restores_it(
    campaign, pair, page, tmp_path
):
    summaries = [Summary.of(campaign.summary(name)) for name in ("a", "b", "missed", "lost")]
    summaries.append(replace(Summary.of(pair.summary("a")), name="x" * 80))
    page.get(front_page(tmp_path, summaries).as_uri())
    box, names = "#filter-observations", "#observations td:first-child"
    for key, value, expected in [
        ("doubts", "boards", ["x" * 80]),
        ("project", "P<1>", ["x" * 80]),
        ("mode", "Ps", ["missed", "x" * 80, "a", "b"]),
        ("grade", "bad", ["missed", "lost"]),
    ]:
        choose(page, f"{box} [name={key}]", value)
        assert texts(page, names) == expected
        choose(page, f"{box} [name={key}]", "all")
    table = page.find_element("id", "observations").rect
    assert table["x"] + table["width"] <= page.execute_script("return innerWidth") <= 1280

    choose(page, f"{box} [name=kinds]", "With a detection")
    limit = 1.2e3 * table_row(summaries[0]).noise_k
    page.find_element("css selector", f"{box} [name=noise]").send_keys(f"{limit:.2f}")
    for _ in range(2):
        page.find_element("css selector", "#observations th").click()
    chosen = controls(page, box)
    assert texts(page, names) == ["b", "a"]
    page.find_element("partial link text", "observations reduced").click()
    page.get(campaign.result("a", "index.html").as_uri())
    page.back()
    assert (controls(page, box), texts(page, names)) == (chosen, ["b", "a"])


def test_pages_that_were_copied_without_hidden_files_still_zoom(pair, page, tmp_path):
    shutil.copytree(pair.result(""), tmp_path / "copy", ignore=shutil.ignore_patterns(".*"))
    page.get((tmp_path / "copy" / STACK / "index.html").as_uri())
    assert texts(page, ".annotation-text") == ["1: bright", "2: faint"]


def test_a_page_says_where_its_t_atm_came_from(campaign, pair, page):
    def said(own, subject, selector):
        page.get(own.result(subject, "index.html").as_uri())
        return texts(page, selector)

    assert said(pair, "a", "#t-atm")[0].startswith("Tatm = 265 K, from the weather")
    assert said(pair, STACK, "#provenance td:nth-child(2)") == ["265"]
    assert "jy_per_k: 40.0" in said(campaign, "a", ".settings code")
    assert pair.summary("a")["raw_files"][0]["sha256"] in pair.page(STACK)
    assert "273 K, from the settings, as the raw files have no" in said(campaign, "a", "#t-atm")[0]


@given(st.text("`<>&\"'ab/ \n"))
def test_a_message_shows_code_as_code_and_nothing_else_as_markup(text):
    parsed = ElementTree.fromstring(f"<p>{pages.worded(text)}</p>")
    assert {own.tag for own in parsed.iter()} <= {"p", "code"}
    assert "".join(parsed.itertext()).replace("`", "") == text.replace("`", "")
