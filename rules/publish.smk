rule plot:
    """Draw every figure of one observation."""
    input:
        binned="results/{name}/binned.zarr",
        x="results/{name}/x.zarr",
        godec="results/{name}/godec.zarr",
        spectrum="results/{name}/spectrum.zarr",
        average="results/{name}/average.zarr",
        injection=campaign.injection,
    output:
        plots=report(
            directory("results/{name}/plots"),
            patterns=["{figure}.png"],
            caption="captions/figure.rst",
            category="Observations",
            subcategory="{name}",
            labels={"figure": "{figure}"},
        ),
    log:
        "logs/{name}/plots.log",
    group:
        "observation"
    threads: 1
    resources:
        mem_mb=campaign.memory,
        runtime=campaign.minutes("plots"),
    params:
        task=campaign.task("plots"),
    run:
        campaign.run(params.task, input, output, log, threads)


rule export:
    """Write the tables, the summary and the page of one observation."""
    input:
        spectrum="results/{name}/spectrum.zarr",
        average="results/{name}/average.zarr",
        plots="results/{name}/plots",
        injection=campaign.injection,
    output:
        ecsv="results/{name}/spectrum.ecsv",
        fits="results/{name}/spectrum.fits",
        boards="results/{name}/boards.ecsv",
        page="results/{name}/index.html",
        summary="results/{name}/summary.json",
    log:
        "logs/{name}/export.log",
    group:
        "observation"
    threads: 1
    resources:
        mem_mb=campaign.memory,
        runtime=campaign.minutes("export"),
    params:
        task=campaign.task("export"),
    run:
        campaign.run(params.task, input, output, log, threads)


rule stack_target:
    """Stack the observations of one target in LSRK."""
    input:
        spectra=campaign.members,
    output:
        store=directory("results/targets/{target}/stack.zarr"),
        plots=report(
            directory("results/targets/{target}/plots"),
            patterns=["{figure}.png"],
            caption="captions/stack.rst",
            category="Targets",
            labels={"target": "{target}"},
        ),
        ecsv="results/targets/{target}/spectrum.ecsv",
        fits="results/targets/{target}/spectrum.fits",
        page="results/targets/{target}/index.html",
        summary="results/targets/{target}/summary.json",
    log:
        "logs/targets/{target}.log",
    threads: 1
    resources:
        mem_mb=campaign.memory,
        runtime=campaign.minutes("target"),
    params:
        task=campaign.task("target"),
    run:
        campaign.run(params.task, input, output, log, threads)


rule campaign_page:
    """List every observation and target."""
    input:
        observations=lambda _: [f"results/{name}/summary.json" for name in campaign.observations],
        targets=lambda _: [f"results/targets/{name}/summary.json" for name in campaign.targets],
    output:
        page="results/index.html",
        table=report(
            "results/summary.csv",
            caption="captions/table.rst",
            category="Campaign",
            labels={"table": "observations"},
        ),
    log:
        "logs/index.html.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=600,
        runtime=5,
    params:
        task=campaign.task("campaign"),
    run:
        campaign.run(params.task, input, output, log, threads)
