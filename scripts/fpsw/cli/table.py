"""`fpsw table`: the targets' lines and limits, for a paper."""

from fpsw.cli.status import tally
from fpsw.errors import FpswError
from fpsw.phrases import listed
from fpsw.products import line_table, paper_table
from fpsw.products.paper_latex import latex_table
from fpsw.results.summary import SUMMARY, Status, Summary
from fpsw.workflow import marks, paths
from fpsw.workflow.planning import plan_campaign
from fpsw.workflow.schedule import Schedule

Targets = list[tuple[Summary, bool]]  # each with whether the next run would replace it


def table(form: str, methods: bool) -> tuple[str, list[str]]:
    """The table, and remarks on what it lacks. The working directory is the campaign."""
    try:
        targets, remarks = _as_planned()
    except FpswError as error:  # as on a laptop that has the results without the archive
        if not (targets := _as_last_run()):
            raise
        remarks = [f"The table is that of the last run, and may be out of date. {error}"]
    if not any(target.stack or target.fault for target, _ in targets):
        raise FpswError(
            "The campaign has no result of a target. Run it with `fpsw run`. An observation whose "
            "data name no source needs a `target`."
        )
    entries = [
        entry
        for target, superseded in sorted(targets, key=lambda own: own[0].name)
        for entry in paper_table.entries_of(target, methods, superseded)
    ]
    if form == "latex":
        return latex_table(entries, methods), remarks
    write = line_table.ecsv_text if form == "ecsv" else line_table.csv_text
    return write(paper_table.rounded(entries, methods), paper_table.columns(methods)), remarks


def _as_planned() -> tuple[Targets, list[str]]:
    schedule = Schedule(plan_campaign({}))
    done, targets = tally(schedule).done, []
    for subject, plan in schedule.plans.targets.items():
        target = done.get(subject) or marks.read_summary(paths.RESULTS / subject)
        targets.append((target or Summary(name=plan.name), subject not in done))
    stale = [target.name for target, superseded in targets if superseded]
    lone = [n for n, own in done.items() if own.average and not (own.target_folder or own.excluded)]
    remarks = [f"Not up to date: {listed(stale)}. `fpsw status` says why."] * bool(stale)
    remarks += [f"In no target, and so only in {line_table.ECSV}: {listed(lone)}."] * bool(lone)
    return targets, remarks


def _as_last_run() -> Targets:
    found = (marks.read_summary(file.parent) for file in paths.TARGETS.glob(f"*/{SUMMARY}"))
    return [(target, False) for target in found if target and target.status != Status.ORPHANED]
