"""What `fpsw run`, `status` and `check` say."""

import os
import pty
import subprocess
import sys
import termios
from dataclasses import replace

import pytest

from campaigns import STACK, Campaign
from fpsw.cli import main
from fpsw.cli.summary import worded
from fpsw.cli.words import folder_first
from fpsw.errors import Cause
from fpsw.findings.record import Finding, Severity
from fpsw.phrases import listed
from fpsw.results.summary import Summary
from fpsw.workflow.faults import Fault
from fpsw.workflow.outcome import Outcome
from helpers import dump_file, fpsw_command, make_campaign, series
from simulated_gbt import Night


@pytest.fixture
def said(capsys):
    def command(*words):
        return main([str(word) for word in words]), capsys.readouterr().out

    return command


COLOURED = {**os.environ, "TERM": "xterm", "NO_COLOR": ""}


def in_a_terminal(*words):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (40, 100))
    command = [sys.executable, "-m", "fpsw", *map(str, words)]
    with (
        subprocess.Popen(command, stdout=theirs, stderr=theirs, env=COLOURED) as run,
        open(ours, "rb", 0) as screen,
    ):
        os.close(theirs)
        text = b""
        with pytest.raises(OSError):  # as it ends
            while True:
                text += screen.read(4096)
    return run.returncode, text.decode()


def test_a_run_shows_a_bar_and_its_results_and_logs_the_rest(pair):
    pair.write("a", "k: 3")
    pair.write("b", "kk: 3")
    code, screen = in_a_terminal("run", "-c", "1", pair.folder)
    assert code == 1 and "%|" in screen and "rule " not in screen and screen.count("\n") < 15
    (row,) = (line for line in screen.splitlines() if "target SRC" in line and "K km/s" in line)
    line, shown = pair.summary(STACK)["lines"][0], float(row.split("< ")[1].split()[0])
    assert shown == pytest.approx(line["upper_limit_k_km_s"], abs=0.05 * line["flux_err_k_km_s"])
    assert "[settings] b: observations/b.yaml: unknown key \x1b[1mkk\x1b[22m" in screen
    assert "out of date: b." in screen and screen.rstrip().endswith("index.html")
    (log,) = (pair.folder / ".snakemake/log").iterdir()
    assert "rule integrate:" in log.read_text()


def test_snakemake_is_still_heard_where_it_matters(pair):
    idle = fpsw_command("run", "--quiet", "rules", pair.folder)
    assert idle.returncode == 0 and "Nothing to be done" in idle.output and "K km/s" in idle.output
    full = fpsw_command("run", pair.folder, "--snakemake-output").output
    assert "Building DAG" in full and full.endswith(idle.output[idle.output.index("fpsw: ") :])
    wrong = fpsw_command("run", pair.folder, "nonsense")
    assert wrong.returncode == 1 and "No rule to produce nonsense" in wrong.output


def with_findings(summary, *findings):
    return replace(summary, header=replace(summary.header, findings=list(findings)))


def finding(code, cause, severity=Severity.CAUTION):
    return Finding(code=code, severity=severity, cause=cause, cure="")


def test_a_thousand_observations_fit_on_a_screen(pair):
    one, stack = Summary.of(pair.summary("a")), pair.summary(STACK)
    summaries = {
        f"n{i}": with_findings(
            one,
            finding("lost", f"{i}% of raw/{i}.nc is lost.").on_board(i % 4),
            finding(f"trouble{i % 50}", "There is trouble."),
        )
        for i in range(1000)
    }
    failures = {f"f{i}": Fault(Cause.DATA, f"obsnum {i} is bad.", str(i % 40)) for i in range(400)}
    failures["last"] = Fault(Cause.DISK, "The disk is full.")
    line = {"name": "CO(4-3)", "flux_k_km_s": 8.6123, "flux_err_k_km_s": 0.2512, "snr": 34.28}
    line |= {"detected": True, "redshift": 2.554321, "redshift_err": 0.00012}
    del stack["lines"][0]["upper_limit_k_km_s"]
    summaries[STACK] = Summary.of(stack | {"lines": [stack["lines"][0] | line]})
    text = worded(Outcome(failures, [], summaries, summaries, ["old"] * 99, ["A note."] * 99))
    assert len(text.splitlines()) <= 30
    row = " ".join(text.splitlines()[2].split())
    assert row == "target SRC CO(4-3) 8.61 ± 0.25 K km/s S/N 34.3 z = 2.55432 ± 0.00012"
    assert text.count("is lost") == 1 and "and 996 more" in text
    assert "401 failed" in text and "[disk] last" in text and "A note." in text


def test_the_worst_finding_leads_and_a_target_s_repeat_of_it_is_not_listed(pair):
    common, worst = finding("common", "Mild."), finding("worst", "Grave.", Severity.SERIOUS)
    findings = {"a": [common], "b": [common, worst], STACK: [worst.in_observation("b")]}
    summaries = {
        name: with_findings(Summary.of(pair.summary(name)), *own) for name, own in findings.items()
    }
    rows = worded(Outcome(summaries=summaries)).partition("Warnings:\n")[2].splitlines()
    assert [row.split(":")[0].strip() for row in rows] == ["b", listed(["a", "b"]), "fpsw"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("run -c2 c", "run c -c2"),
        ("run --profile slurm c -n", "run c -n --profile slurm"),
        ("run -n c -c 2", "run c -c 2 -n"),
        ("run --quiet rules c results/x", "run c results/x --quiet rules"),
        ("run -c 2 typo", "run typo -c 2"),
        ("plot -c2 c a b", "plot c a b -c2"),
        ("run c -c 2", "run c -c 2"),
        ("simulate --boards 1 3 raw --seed 2", "simulate raw --seed 2 --boards 1 3"),
    ],
)
def test_options_may_come_first(tmp_path, monkeypatch, typed, meant):
    for folder in ("c/observations", "slurm", "rules"):
        (tmp_path / folder).mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    assert folder_first(typed.split()) == meant.split()


def test_status_sees_edits_before_any_run_and_changes_nothing(pair, said):
    assert "Done: 2 observations and 1 target" in said("status", pair.folder)[1]
    pair.write("a", "T_atm: 250")
    pair.yaml("b").rename(pair.yaml("new"))
    pair.write("lost")
    before = pair.stamps("**/*")
    code, text = said("status", "--all", pair.folder)
    assert code == 0 and pair.stamps("**/*") == before and "Done" not in text
    assert "a: `T_atm` changed" in text and f"{STACK}: its observations changed" in text
    assert "Not yet made: 1 observation\n  new" in text and "Orphaned: 1 observation\n  b" in text
    assert "lost: lost.nc: no such file" in text


def test_a_note_reaches_the_page_and_leaves_it(pair, said):
    for more in (", lo1: 137", ""):
        pair.configure(f"defaults: {{plots: none{more}}}")
        assert pair.schedule().has_work and not pair.pending()
        assert ("`lo1` has no effect" in worded(pair.run())) == ("lo1" in pair.page()) == bool(more)
    pair.result("", "lines.ecsv").unlink()
    assert pair.schedule().has_work
    pair.configure("defaults: {plots: summary}")
    assert "`plots` or `inject` changed; its numbers stand" in said("status", pair.folder)[1]


def test_status_remembers_why_a_stage_failed(pair, said):
    pair.write("b", "k: 900")
    pair.run()
    text = said("status", pair.folder)[1]
    assert "Done: 1 observation and 1 target" in text and "`k: 900` is too large" in text
    pair.write("b")
    assert "Failed" not in said("status", pair.folder)[1]


def test_like_failures_are_grouped_alike_everywhere(pair, said):
    """Names that are common words, or hold spaces, must not part them."""
    edits = {"is": "k: 900", "too large": "k: 700", "c": "bin: 128", "d": "kk: 1", "e": "kk: 2"}
    edits |= {"f": "binn: 1", "g": "T_atm: 20", "h": "T_atm: 10", "i": "T_hot: 20"}
    edits |= {"j": "spike_sigma: 1", "k": "redshift: 1\nvelocity: 1", "l": "[", "m": "a: [b"}
    for name, edit in edits.items():
        pair.write(name, edit, file="a.nc")
    printed = worded(pair.run(), with_results=False)
    kinds = {}
    for name in edits:
        kinds.setdefault(pair.summary(name)["fault_kind"], []).append(name)
    shared = [names for names in kinds.values() if len(names) > 1]
    assert shared == [["is", "too large"], ["d", "e"], ["g", "h"], ["l", "m"]]
    assert pair.page().count("1 more like it") == len(shared)
    for text in (printed, said("status", pair.folder)[1]):
        assert all(f"Likewise {second}." in text for _, second in shared)
    checked = said("check", pair.folder)[1]
    assert all(f"Likewise {second}." in checked for _, second in shared[1:])


def test_check_finds_all_at_once(tmp_path, said):
    campaign = Campaign(tmp_path)
    campaign.add("good")
    assert said("check", tmp_path)[0] == 0
    series(cycles=2).drop_vars("hot").to_netcdf(tmp_path / "cold.nc")
    series(cycles=2).drop_vars("state").to_netcdf(tmp_path / "stateless.nc")
    Night(diode=0.0, dumps=1).on_off().write(tmp_path / "night.fits")
    for name in ("cold", "stateless"):
        campaign.write(name)
    campaign.write("gbt", file="night.fits")
    campaign.write("three", "T_atm: 20\nbinn: 4")
    campaign.write("coarse", "bin: 128\nlo1: 137", file="good.nc")
    campaign.yaml("broken").write_text("input: [")
    wanted = ["cold.yaml: has no hot load", "gbt.yaml: has no hot load"]
    wanted += ["no variable `state`", "Celsius", "`binn`", "three.nc: no such file"]
    wanted += ["`bin: 128` leaves", "not valid YAML"]
    code, text = said("check", tmp_path)
    assert code == 1 and "8 problems" in text and "`lo1` has no effect" in text
    assert [words for words in wanted if words not in text] == []
    campaign.configure("defaults: {kk: 1, r: x}")
    code, text = said("check", tmp_path)
    assert code == 1 and all(words in text for words in [*wanted, "`kk`", "`r: x`"])
    assert not (tmp_path / "results").exists()


def test_check_finds_a_missing_calibration(archive, tmp_path, said):
    texts = {"a": "obsnum: 86890", "b": "obsnum: 86890\ncalnum: 86890", "c": "obsnum: 5"}
    campaign = make_campaign(tmp_path / "c", archive, **texts)
    text = said("check", campaign)[1]
    assert "2 problems" in text and "b: calnum 86890 has no hot load" in text
    for board in (2, 1):
        dump_file(archive, board, cal=True).unlink()
    assert "a: obsnum 86890 has no calibration" in said("check", campaign)[1]
