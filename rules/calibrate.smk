rule bin_channels:
    """Flag and bin the raw dumps. Their names, sizes and times are among the params."""
    output:
        store=directory("results/{name}/binned.zarr"),
    log:
        "logs/{name}/bin.log",
    group:
        "observation"
    threads: 1
    resources:
        mem_mb=campaign.memory,
        runtime=campaign.minutes("bin"),
    params:
        task=campaign.task("bin"),
    run:
        campaign.run(params.task, input, output, log, threads)


rule integrate_hot_load:
    """Average the calibration loads over the same raw channels."""
    input:
        binned="results/{name}/binned.zarr",
    output:
        store=directory("results/{name}/hot.zarr"),
    log:
        "logs/{name}/hot.log",
    group:
        "observation"
    threads: 1
    resources:
        mem_mb=campaign.memory,
        runtime=campaign.minutes("hot"),
    params:
        task=campaign.task("hot"),
    run:
        campaign.run(params.task, input, output, log, threads)


rule build_x:
    """Take the logarithm of the load less the sky."""
    input:
        binned="results/{name}/binned.zarr",
        hot="results/{name}/hot.zarr",
    output:
        store=directory("results/{name}/x.zarr"),
    log:
        "logs/{name}/x.log",
    group:
        "observation"
    threads: 1
    resources:
        mem_mb=campaign.memory,
        runtime=campaign.minutes("x"),
    params:
        task=campaign.task("x"),
    run:
        campaign.run(params.task, input, output, log, threads)
