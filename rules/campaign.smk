rule campaign_page:
    """List every observation and target, and all their lines."""
    input:
        campaign.summaries,
        recipe=campaign.page_recipe,
    output:
        kept("results/index.html"),
        kept("results/lines.ecsv"),
        kept("results/lines.csv"),
        report(
            kept("results/summary.csv"),
            caption="captions/table.rst",
            category="Campaign",
            labels={"table": "observations"},
        ),
    log:
        "logs/campaign_page.log",
    retries: 0
    localrule: True
    run:
        campaign.conclude()


rule verdict:
    """Fail for an observation that has no failed job: it could not be begun, or was in a pack."""
    input:
        "results/index.html",
    output:
        touch(".fpsw/run/passed"),
    log:
        "logs/verdict.log",
    retries: 0
    localrule: True
    run:
        campaign.judge()


# Snakemake could group these jobs itself, but one failure would then fail the whole group, and its
# retry would start anew. A pack's stores differ from pack to pack, so its output is a receipt.
rule pack:
    """On a cluster: follow the recipes of many observations or targets in one job."""
    input:
        campaign.earlier_packs,
        recipe=campaign.pack_recipe,
    output:
        touch(".fpsw/run/packs/{pack}"),
    log:
        "logs/pack-{pack}.log",
    resources:
        **campaign.resources,
    run:
        campaign.work_through(input.recipe, resources.runtime)
