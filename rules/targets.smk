# From the observations of one target to its stack.


rule stack_target:
    """Stack the observations of a target in LSRK."""
    input:
        campaign.members("stack"),
        recipe=campaign.recipe("stack"),
    output:
        kept(directory("results/targets/{target}/stack.zarr")),
    log:
        "logs/targets/{target}/stack.log",
    priority: 9
    group:
        "target"
    threads: campaign.threads
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.stack_target.stack_target", wildcards, threads)


rule stack_cubes:
    """Join the cubes of a target's maps on one grid, in LSRK."""
    input:
        campaign.members("mosaic"),  # and the stack, which names the lines
        recipe=campaign.recipe("mosaic"),
    output:
        kept(directory("results/targets/{target}/cube.zarr")),
    log:
        "logs/targets/{target}/mosaic.log",
    priority: 9
    group:
        "target"
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.stack_cubes.stack_cubes", wildcards, threads)


rule plot_target:
    """Draw a stack, and the maps of a cube."""
    input:
        "results/targets/{target}/stack.zarr",
        campaign.if_wanted("target_plots", "mosaic"),
        recipe=campaign.recipe("target_plots"),
    output:
        report(
            kept(directory("results/targets/{target}/plots")),
            patterns=["{figure}.png"],
            caption="captions/stack.rst",
            category="Targets",
            labels={"target": "{target}", "figure": "{figure}"},
        ),
    log:
        "logs/targets/{target}/target_plots.log",
    group:
        "target"
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.plot_target.plot_target", wildcards, threads)


rule export_target:
    """Write the tables, the summary and the page of a target."""
    input:
        "results/targets/{target}/stack.zarr",
        campaign.if_wanted("target_export", "mosaic", "target_plots"),
        recipe=campaign.recipe("target_export"),
    output:
        kept("results/targets/{target}/summary.json"),
        kept("results/targets/{target}/spectrum.ecsv"),
        kept("results/targets/{target}/spectrum.fits"),
        kept("results/targets/{target}/index.html"),
    log:
        "logs/targets/{target}/target_export.log",
    group:
        "target"
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.export_target.export_target", wildcards, threads)
