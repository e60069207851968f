# From the raw dumps of one observation to its spectrum.
#
# `campaign.call` runs the function that it names, in a worker that has its libraries loaded.
# A recipe holds a stage's settings, its raw files and a digest of its code. It is newer than the
# stage's output only if that was made from other ones: see scripts/fpsw/workflow/recipes.py.
# A `kept` result stays until a new one is whole. Later stages have the higher priority, so that
# a worker finds in its memory what it has just made.


rule bin_channels:
    """Flag and bin the raw dumps that the recipe names."""
    input:
        recipe=campaign.recipe("bin"),
    output:
        directory("results/{name}/binned.zarr"),
    log:
        "logs/{name}/bin.log",
    priority: campaign.longest_first
    group:
        "observation"
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.bin_channels.bin_channels", wildcards, threads)


rule integrate_hot_load:
    """Average the calibration loads over the same raw channels."""
    input:
        "results/{name}/binned.zarr",
        recipe=campaign.recipe("hot"),
    output:
        directory("results/{name}/hot.zarr"),
    log:
        "logs/{name}/hot.log",
    priority: 2
    group:
        "observation"
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.integrate_hot_load.integrate_hot_load", wildcards, threads)


rule build_x:
    """Take the logarithm of the load less the sky."""
    input:
        "results/{name}/binned.zarr",
        "results/{name}/hot.zarr",
        recipe=campaign.recipe("x"),
    output:
        directory("results/{name}/x.zarr"),
    log:
        "logs/{name}/x.log",
    priority: 3
    group:
        "observation"
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.build_x.build_x", wildcards, threads)


rule model_drift:
    """Model noise, drift and baseline, and search for lines."""
    input:
        "results/{name}/x.zarr",
        recipe=campaign.recipe("drift"),
    output:
        directory("results/{name}/drift.zarr"),
    log:
        "logs/{name}/drift.log",
    priority: 4
    group:
        "observation"
    threads: campaign.threads
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.model_drift.model_drift", wildcards, threads)


rule godec:
    """Split X into low-rank and sparse parts."""
    input:
        "results/{name}/x.zarr",
        "results/{name}/drift.zarr",
        recipe=campaign.recipe("godec"),
    output:
        directory("results/{name}/godec.zarr"),
    log:
        "logs/{name}/godec.log",
    priority: 5
    group:
        "observation"
    threads: campaign.threads
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.godec.godec", wildcards, threads)


rule integrate:
    """Make the three spectra of each board, and measure their lines."""
    input:
        "results/{name}/x.zarr",
        "results/{name}/drift.zarr",
        "results/{name}/godec.zarr",
        recipe=campaign.recipe("integrate"),
    output:
        kept(directory("results/{name}/spectrum.zarr")),
    log:
        "logs/{name}/integrate.log",
    priority: 6
    group:
        "observation"
    threads: campaign.threads
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.integrate.integrate", wildcards, threads)


rule average:
    """Average the polarisations."""
    input:
        "results/{name}/spectrum.zarr",
        recipe=campaign.recipe("average"),
    output:
        kept(directory("results/{name}/average.zarr")),
    log:
        "logs/{name}/average.log",
    priority: 7
    group:
        "observation"
    threads: campaign.threads
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.average.average", wildcards, threads)


rule inject_lines:
    """Measure how much of an added line each method returns."""
    input:
        "results/{name}/x.zarr",
        "results/{name}/spectrum.zarr",
        recipe=campaign.recipe("inject"),
    output:
        kept("results/{name}/injection.json"),
    log:
        "logs/{name}/inject.log",
    priority: 8
    group:
        "observation"
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.inject_lines.inject_lines", wildcards, threads)


rule make_cube:
    """Grid the raw dumps of a map, less their drift, and map their lines."""
    input:
        campaign.if_wanted("cube", "average"),
        recipe=campaign.recipe("cube"),
    output:
        kept(directory("results/{name}/cube.zarr")),
    log:
        "logs/{name}/cube.log",
    priority: 8
    group:
        "observation"
    threads: campaign.threads
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.make_cube.make_cube", wildcards, threads)


ruleorder: cube_spectrum > integrate


rule cube_spectrum:
    """For a map with references: take its spectrum from its cube, in place of `integrate`."""
    input:
        campaign.if_wanted("cube_spectrum", "cube"),
        recipe=campaign.recipe("cube_spectrum"),
    output:
        kept(directory("results/{name}/spectrum.zarr")),
    log:
        "logs/{name}/cube_spectrum.log",
    priority: 8
    group:
        "observation"
    resources:
        **campaign.resources,
    run:
        campaign.call("fpsw.stages.cube_spectrum.cube_spectrum", wildcards, threads)
