# Reduce a campaign folder: `snakemake -c2 -d CAMPAIGN`, or `fpsw run CAMPAIGN`.

import sys
from pathlib import Path

# In a checkout, run the package that lies beside these rules.
package = Path(str(workflow.current_basedir), "scripts")
if package.is_dir():
    sys.path.insert(0, str(package))

from fpsw.workflow.faults import diagnosed

try:
    from fpsw.cli.terminal import Terminal
    from fpsw.workflow.campaign import Campaign
    from fpsw.workflow.keeping import kept
except Exception as error:  # a library that does not import
    sys.exit(f"fpsw: {diagnosed(error).reason}")

# Not `configfile:`, whose parser reads 075012 as octal. `--config` still overrides.
campaign = Campaign(config, workflow, Terminal())


report: "rules/captions/workflow.rst"


wildcard_constraints:
    name="[^/]+",
    target="[^/]+",


include: "rules/reduce.smk"
include: "rules/publish.smk"
include: "rules/targets.smk"
include: "rules/campaign.smk"


rule all:
    default_target: True
    input:
        campaign.goals,


# Snakemake runs nothing that follows a failed job, but stacks and the page must go on without it.
onerror:
    campaign.go_on()
