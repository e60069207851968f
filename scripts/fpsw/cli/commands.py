"""The `fpsw` command."""

import argparse
import gc
import io
import json
import os
import shlex
import sys
from collections.abc import Callable
from contextlib import chdir
from datetime import date
from itertools import takewhile
from pathlib import Path

from fpsw.cli import usage
from fpsw.cli.run import FULL_OUTPUT, launch
from fpsw.cli.screen import answer, say
from fpsw.cli.words import folder_first
from fpsw.errors import FpswError
from fpsw.version import __version__
from fpsw.workflow import paths
from fpsw.workflow.environment import restart_in_utf8
from fpsw.workflow.faults import diagnosed
from fpsw.workflow.workers import GC_THRESHOLD

MAX_LISTED = 12


def main(argv: list[str] | None = None) -> int:
    if argv is None:
        restart_in_utf8()
    gc.set_threshold(GC_THRESHOLD)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may not fit the locale
    arguments = _parser().parse_args(folder_first(sys.argv[1:] if argv is None else argv))
    try:
        return int(arguments.command(arguments))
    except FpswError as error:
        say(f"fpsw: {error}")
    except BrokenPipeError:  # as into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, ImportError) as error:
        say(f"fpsw: {diagnosed(error).reason}")
    except KeyboardInterrupt:
        return 130
    return 1


def _parser() -> argparse.ArgumentParser:
    plain = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser("fpsw", description=usage.ABOUT, formatter_class=plain)
    parser.add_argument("--version", action="version", version=f"fpsw {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, text: str, function: Callable[[argparse.Namespace], int]
    ) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=text, formatter_class=plain)
        own.set_defaults(command=function)
        return own

    init = command("init", "find the observations in an archive", usage.INIT, _init)
    init.add_argument("campaign", type=Path)
    init.add_argument("--archive", type=Path, help="default: the one in config.yaml")
    for flag in ("--source", "--project"):
        init.add_argument(flag, action="append", default=[], help="may repeat; * is a wildcard")
    for flag in ("--since", "--until"):
        init.add_argument(flag, type=_day, metavar="YYYY-MM-DD", help="UTC, inclusive")
    init.add_argument(
        "--obsnums", "--scans", type=_obsnums, default=[], help="as 86890,87000-87100"
    )
    init.add_argument("-v", "--verbose", action="store_true", help="list all that was skipped")

    run = command("run", "reduce a campaign", usage.RUN, _run)
    run.add_argument("campaign", type=Path)
    run.add_argument("options", nargs=argparse.REMAINDER, help="for Snakemake")

    plot = command("plot", "draw the figures that were left out", usage.PLOT, _plot)
    plot.add_argument("campaign", type=Path)
    plot.add_argument("words", nargs=argparse.REMAINDER, metavar="NAME", help="default: all")

    for own in (run, plot):
        own.add_argument(FULL_OUTPUT, action="store_true", help="in place of the progress bar")

    check = command("check", "find bad settings and missing files", usage.CHECK, _check)
    status = command("status", "tell what is done, out of date or failed", usage.STATUS, _status)
    for own in (check, status):
        own.add_argument("campaign", type=Path)
        own.add_argument("-a", "--all", action="store_true", help="list all, however long")

    table = command("table", "print the targets' lines for a paper", usage.TABLE, _table)
    table.add_argument("campaign", type=Path)
    table.add_argument(
        "--format", choices=("latex", "ecsv", "csv"), default="latex", help="default: latex"
    )
    table.add_argument("--methods", action="store_true", help="compare the three methods")

    clean = command("clean", "free intermediate stores and orphaned results", usage.CLEAN, _clean)
    clean.add_argument("campaign", type=Path)
    clean.add_argument("-n", "--dry-run", action="store_true", help="delete nothing")

    simulate = command("simulate", "write a simulated archive", usage.SIMULATE, _simulate)
    simulate.add_argument("folder", type=Path, help="new or empty")
    simulate.add_argument(
        "--receiver",
        action="append",
        type=str.lower,
        choices=("b4r", "sequoia", "1mm"),
        help="may repeat; default: b4r",
    )
    simulate.add_argument(
        "--scenario", choices=("paper", "blank", "season", "map", "cloud", "slews"), default="paper"
    )
    simulate.add_argument("--count", type=_at_least(1, int), help="default: 2, or 20 in a season")
    simulate.add_argument("--seed", type=_at_least(0, int), default=0)
    simulate.add_argument("--cycles", type=_at_least(1, int), help="default: 30 for B4R, else 4")
    simulate.add_argument(
        "--drift", type=_at_least(0, float), default=1.0, help="times the paper's"
    )
    simulate.add_argument("--boards", type=int, nargs="+", choices=(1, 2, 3, 4), help="of B4R")
    simulate.add_argument("--old-header", action="store_true", help="B4R's, with 32-bit counters")
    return parser


def _at_least(least: int, kind: Callable[[str], float]) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= kind(text) < float("inf"):
            raise argparse.ArgumentTypeError(f"must be {least} or more")
        return kind(text)

    return number


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write {text} as YYYY-MM-DD") from None


def _obsnums(text: str) -> list[tuple[int, int]]:
    try:
        ranges = [[int(end) for end in part.split("-", 1)] for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write {text} as 86890,87000-87100") from None
    return [(min(ends), max(ends)) for ends in ranges]


def _init(arguments: argparse.Namespace) -> int:
    from fpsw.cli.init import initialise
    from fpsw.readers.instrument import Filters

    a = arguments
    filters = Filters(a.source, a.project, a.since, a.until, a.obsnums)
    found = initialise(a.campaign, a.archive, filters)
    for cause, items in found.skipped.items():
        shown = items if a.verbose else items[:MAX_LISTED]
        more = f" and {len(items) - len(shown)} more (-v lists them)" * (len(shown) < len(items))
        answer(f"Skipped {len(items)}, {cause.removesuffix('.')}:\n  {', '.join(shown)}{more}")
    for note in dict.fromkeys(found.notes):
        answer(f"Note: {note}")
    print(
        f"Added {len(found.new)} observation(s) to {a.campaign / paths.OBSERVATIONS}; "
        f"{found.present} already there, {found.filtered} filtered out."
    )
    if found.new or found.present:
        print(f"Next: fpsw run {shlex.quote(str(a.campaign))}")
    elif not (found.skipped or found.filtered):
        answer("The archive has no LMT, Green Bank or DESHIMA scans. For other files, see `input`.")
    return 0


def _run(arguments: argparse.Namespace) -> int:
    return launch(_existing(arguments.campaign), arguments.options)


def _plot(arguments: argparse.Namespace) -> int:
    campaign = _existing(arguments.campaign)
    names = list(takewhile(lambda word: not word.startswith("-"), arguments.words))
    known = {file.stem for file in paths.observation_files(campaign / paths.OBSERVATIONS)}
    for name in sorted(set(names) - known):
        raise FpswError(f"{campaign} has no observation `{name}`. See the names in observations/.")
    os.environ[paths.DRAW_VARIABLE] = json.dumps(names)
    return launch(campaign, arguments.words[len(names) :])


def _check(arguments: argparse.Namespace) -> int:
    from fpsw.cli.check import worded
    from fpsw.cli.checking import check_campaign

    with chdir(_existing(arguments.campaign)):
        checked = check_campaign()
    answer(worded(checked, arguments.all))
    return int(checked.is_bad)


def _status(arguments: argparse.Namespace) -> int:
    from fpsw.cli.status import status

    with chdir(_existing(arguments.campaign)):
        answer(status(arguments.all))
    return 0


def _table(arguments: argparse.Namespace) -> int:
    from fpsw.cli.table import table

    with chdir(_existing(arguments.campaign)):
        text, remarks = table(arguments.format, arguments.methods)
    sys.stdout.write(text)
    for remark in remarks:
        say(f"fpsw: {remark}")
    return 0


def _clean(arguments: argparse.Namespace) -> int:
    from fpsw.cli.clean import clean

    campaign = _existing(arguments.campaign)
    if paths.is_locked(campaign):
        raise FpswError(paths.locked_message(campaign))
    with chdir(campaign):
        for line in clean(arguments.dry_run):
            print(line)
    return 0


def _existing(campaign: Path) -> Path:
    if not campaign.is_dir():
        raise FpswError(f"{campaign} is not a folder. Make a campaign with `fpsw init`.")
    return campaign


def _simulate(arguments: argparse.Namespace) -> int:
    from fpsw.simulate.campaigns import Order, write_campaign

    a = arguments
    receivers = dict.fromkeys(a.receiver or ["sequoia" if a.scenario == "cloud" else "b4r"])
    if a.scenario == "cloud" and list(receivers) != ["sequoia"]:
        raise FpswError("The cloud is mapped with SEQUOIA alone. Drop --receiver.")
    count = a.count or (20 if a.scenario == "season" else 2)
    if "b4r" not in receivers and (a.boards or a.old_header):
        raise FpswError("--boards and --old-header are for B4R. Drop them, or add --receiver b4r.")
    if a.cycles and a.scenario in ("map", "cloud"):
        raise FpswError("A map has no cycles. Drop --cycles.")
    order = Order(a.scenario, count, a.seed, a.drift, a.cycles)
    write_campaign(a.folder, order, receivers, sorted(set(a.boards or (1, 2, 3, 4))), a.old_header)
    print(f"Wrote {count * len(receivers)} simulated observation(s) and truth.json to {a.folder}.")
    print(f"Next: fpsw init CAMPAIGN --archive {shlex.quote(str(a.folder))}")
    return 0
