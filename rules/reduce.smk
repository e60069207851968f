rule model_drift:
    """Find the drift modes, and search for lines."""
    input:
        x="results/{name}/x.zarr",
    output:
        store=directory("results/{name}/drift.zarr"),
    log:
        "logs/{name}/drift.log",
    group:
        "observation"
    threads: 1
    resources:
        mem_mb=campaign.memory,
        runtime=campaign.minutes("drift"),
    params:
        task=campaign.task("drift"),
    run:
        campaign.run(params.task, input, output, log, threads)


rule godec:
    """Split X into low-rank and sparse parts."""
    input:
        x="results/{name}/x.zarr",
        drift="results/{name}/drift.zarr",
    output:
        store=directory("results/{name}/godec.zarr"),
    log:
        "logs/{name}/godec.log",
    group:
        "observation"
    threads: 1
    resources:
        mem_mb=campaign.memory,
        runtime=campaign.minutes("godec"),
    params:
        task=campaign.task("godec"),
    run:
        campaign.run(params.task, input, output, log, threads)


rule integrate:
    """Make the three spectra, and average the polarisations."""
    input:
        x="results/{name}/x.zarr",
        drift="results/{name}/drift.zarr",
        godec="results/{name}/godec.zarr",
    output:
        spectrum=directory("results/{name}/spectrum.zarr"),
        average=directory("results/{name}/average.zarr"),
    log:
        "logs/{name}/integrate.log",
    group:
        "observation"
    threads: 1
    resources:
        mem_mb=campaign.memory,
        runtime=campaign.minutes("integrate"),
    params:
        task=campaign.task("integrate"),
    run:
        campaign.run(params.task, input, output, log, threads)


rule inject_lines:
    """Optional: measure how much of an added line each method returns."""
    input:
        x="results/{name}/x.zarr",
        spectrum="results/{name}/spectrum.zarr",
    output:
        report="results/{name}/injection.json",
    log:
        "logs/{name}/inject.log",
    group:
        "observation"
    threads: 1
    resources:
        mem_mb=campaign.memory,
        runtime=campaign.minutes("inject"),
    params:
        task=campaign.task("inject"),
    run:
        campaign.run(params.task, input, output, log, threads)
