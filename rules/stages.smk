# A rule for each stage in scripts/fpsw/stages/table.py, with a job wherever its result is not current.
# Snakemake deletes a job's output before it runs. So the output is a receipt, and the job itself
# replaces the result once the new one is whole.

from fpsw.stages.table import STAGES, TARGET_STAGES
from fpsw.workflow.packs import receipt_of_pack
from fpsw.workflow.tasks import Step

for position, stage in enumerate(STAGES.values(), 1):
    step = Step("targets/{target}" if stage in TARGET_STAGES else "{name}", stage.name)

    rule:
        name:
            stage.rule
        input:
            campaign.before(stage),
        output:
            step.receipt,
        log:
            step.log,
        # Numbers first, depth first: a stack then runs beside the drawing, not after it.
        priority: position * bool(stage.output)
        group:
            "target" if stage in TARGET_STAGES else "observation"
        threads: campaign.threads(stage)
        resources:
            mem_mb=campaign.memory(stage),
            runtime=campaign.minutes(stage),
        run:
            campaign.run(rule, wildcards, threads)

    workflow.get_rule(stage.rule).docstring = stage.about


rule pack:
    """On a cluster: the same tasks for many observations or targets, in one job."""
    input:
        campaign.before_pack,
    output:
        receipt_of_pack("{pack}"),
    threads: 1
    resources:
        mem_mb=campaign.memory(),
        runtime=campaign.minutes(),
    run:
        campaign.run_pack(wildcards, resources.runtime, threads)
