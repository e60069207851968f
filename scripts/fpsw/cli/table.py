"""`fpsw table`: the targets' lines and limits, for a paper."""

from fpsw.cli.status import tally
from fpsw.errors import FpswError
from fpsw.phrases import listed
from fpsw.products import line_table, paper_table
from fpsw.products.paper_latex import latex_table
from fpsw.results.summary import Summary
from fpsw.workflow import marks, paths
from fpsw.workflow.planning import plan_campaign
from fpsw.workflow.schedule import Schedule


def table(form: str, methods: bool) -> tuple[str, list[str]]:
    """The table, and what it lacks. The working directory is the campaign."""
    schedule = Schedule(plan_campaign({}))
    done, stale, made = tally(schedule).done, [], False
    entries: list[paper_table.Entry] = []
    for subject, plan in schedule.plans.targets.items():
        target = done.get(subject) or marks.read_summary(paths.RESULTS / subject)
        made |= bool(target)
        stale += [plan.name] * (subject not in done)
        entries += paper_table.entries_of(
            target or Summary(name=plan.name), methods, subject not in done
        )
    if not made:
        raise FpswError(
            "The campaign has no result of a target. Run it with `fpsw run`. An observation whose "
            "data name no source needs a `target`."
        )
    remarks = [f"Not up to date: {listed(stale)}. `fpsw status` says why."] * bool(stale)
    lone = [n for n, own in done.items() if own.average and not (own.target_folder or own.excluded)]
    remarks += [f"In no target, and so only in {line_table.ECSV}: {listed(lone)}."] * bool(lone)
    if form == "latex":
        return latex_table(entries, methods), remarks
    write = line_table.ecsv_text if form == "ecsv" else line_table.csv_text
    return write(paper_table.rounded(entries, methods), paper_table.columns(methods)), remarks
