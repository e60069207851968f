# Reduce a campaign folder: `snakemake -c2 -d CAMPAIGN`, or `fpsw run CAMPAIGN`.

import sys
from pathlib import Path

# In a checkout, run the package that lies beside these rules.
if (Path(workflow.basedir) / "scripts").is_dir():
    sys.path.insert(0, str(Path(workflow.basedir) / "scripts"))

from fpsw.workflow.faults import diagnosed

try:
    from fpsw.workflow.campaign import Campaign
except Exception as error:  # a library that does not import
    sys.exit(f"fpsw: {diagnosed(error).reason}")

# Not `configfile:`, whose parser reads 075012 as octal. `--config` still overrides.
campaign = Campaign(config, workflow)


report: "rules/captions/workflow.rst"


wildcard_constraints:
    name="[^/]+",
    target="[^/]+",


include: "rules/stages.smk"
include: "rules/campaign.smk"
include: "rules/results.smk"


rule all:
    default_target: True
    input:
        "observations",
        campaign.goals,


onsuccess:
    campaign.finish(crashed=False)


onerror:
    campaign.finish(crashed=True)
