# These rules make nothing themselves. They let a result be asked for by name, as in
# `snakemake results/NAME/x.zarr`, and tell `--report` what to show. `update` keeps the file.


localrules:
    named_store,
    named_file,
    named_plots,
    named_target_plots,
    named_table,


ruleorder: named_table > named_file


rule named_store:
    input:
        campaign.behind("results/{store}"),
    output:
        update(directory(r"results/{store,.+\.zarr}")),
    run:
        pass


rule named_file:
    input:
        campaign.behind("results/{file}"),
    output:
        update(r"results/{file,.+\.(ecsv|fits|json|html|csv)}"),
    run:
        pass


rule named_plots:
    input:
        campaign.behind("results/{name}/plots"),
    output:
        report(
            update(directory("results/{name}/plots")),
            patterns=["{figure}.png"],
            caption="captions/figure.rst",
            category="Observations",
            subcategory="{name}",
            labels={"figure": "{figure}"},
        ),
    run:
        pass


rule named_target_plots:
    input:
        campaign.behind("results/targets/{target}/plots"),
    output:
        report(
            update(directory("results/targets/{target}/plots")),
            patterns=["{figure}.png"],
            caption="captions/stack.rst",
            category="Targets",
            labels={"target": "{target}", "figure": "{figure}"},
        ),
    run:
        pass


rule named_table:
    input:
        campaign.behind("results/summary.csv"),
    output:
        report(
            update("results/summary.csv"),
            caption="captions/table.rst",
            category="Campaign",
            labels={"table": "observations"},
        ),
    run:
        pass
