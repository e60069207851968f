# The figures, tables and page of one observation. `if_wanted` leaves out what its settings do.


rule plot_diagnostics:
    """Draw the checks into plots/. Which figures there are depends on the data, so it lists them."""
    input:
        "results/{name}/binned.zarr",
        "results/{name}/x.zarr",
        "results/{name}/godec.zarr",
        "results/{name}/spectrum.zarr",
        "results/{name}/average.zarr",
        campaign.if_wanted("diagnostics", "inject"),
        recipe=campaign.recipe("diagnostics"),
    output:
        kept("results/{name}/.made_from/diagnostics.json"),
    log:
        "logs/{name}/diagnostics.log",
    priority: campaign.first_if_freeing
    group:
        "observation"
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.plot_diagnostics.plot_diagnostics", wildcards, threads)


rule plot:
    """Draw the spectra, which completes plots/."""
    input:
        "results/{name}/spectrum.zarr",
        "results/{name}/average.zarr",
        campaign.if_wanted("plots", "cube", "diagnostics"),
        recipe=campaign.recipe("plots"),
    output:
        report(
            kept(directory("results/{name}/plots")),
            patterns=["{figure}.png"],
            caption="captions/figure.rst",
            category="Observations",
            subcategory="{name}",
            labels={"figure": "{figure}"},
        ),
    log:
        "logs/{name}/plots.log",
    priority: campaign.first_if_freeing
    group:
        "observation"
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.plot.plot", wildcards, threads)


rule export:
    """Write the tables, the summary and the page of an observation."""
    input:
        "results/{name}/spectrum.zarr",
        "results/{name}/average.zarr",
        campaign.if_wanted("export", "inject", "cube", "plots", "diagnostics"),
        recipe=campaign.recipe("export"),
    output:
        kept("results/{name}/summary.json"),
        kept("results/{name}/spectrum.ecsv"),
        kept("results/{name}/spectrum.fits"),
        kept("results/{name}/boards.ecsv"),
        kept("results/{name}/index.html"),
    log:
        "logs/{name}/export.log",
    priority: campaign.first_if_freeing
    group:
        "observation"
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.export.export", wildcards, threads)


rule further_table:
    """Let a rule ask for a table that `export` or `export_target` writes only for some data."""
    input:
        "results/{folder}/summary.json",
    output:
        kept("results/{folder}/{table}"),
    log:
        "logs/{folder}/{table}.log",
    wildcard_constraints:
        folder="(?:targets/)?[^/]+",
        table=campaign.further_tables,
    localrule: True
    run:
        campaign.require(*output)
