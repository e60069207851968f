"""A small campaign with all that is hard to export."""

import numpy as np

import fpsw
from campaigns import Campaign
from helpers import series

NAME = "Ω Centauri's " * 9 + "end"
LINE = "line_windows: [{window: [129.4, 129.9], name: CO 4→3, rest_frequency: 461.0407682}]\n"


def add(campaign, name, data, more=""):
    data.to_netcdf(campaign.folder / f"{name}.nc")
    campaign.yaml(name).write_text(f"input: {name}.nc\n{more}", "utf-8")


def awkward_campaign(folder):
    """Two bands, one falling and one with a hole, seen twice; and a filter bank of no address."""
    campaign = Campaign(folder)
    named = {"source": NAME, "project": NAME, "telescope": NAME}
    more = f"target: SRC\njy_per_k: 3\nflag_frequencies: [[130.5, 130.7]]\n{LINE}"
    for name, on, off in (("a", 9, 3), ("b", 3, 9)):
        data = series(boards=(1, 2), cycles=4, on_dumps=on, off_dumps=off, seed=on)
        add(campaign, name, data.assign_attrs(named), more)
    bank = series(cycles=4).drop_attrs(deep=False)
    bank["frequency"] = ("board", "channel"), np.geomspace(360, 330, 128)[None], {"units": "GHz"}
    bank["width"] = ("board", "channel"), np.full((1, 128), 2.5 / 128), {"units": "GHz"}
    add(campaign, "bank", bank, "target: BANK\n")
    assert not campaign.run().failures
    return campaign


def combined(campaign, subject):
    store = "stack.zarr" if "/" in subject else "average.zarr"
    return fpsw.open_result(campaign.result(subject, store))
