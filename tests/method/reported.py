def findings(result):
    """The values of a result's findings by their codes, the worst first."""
    return {finding["code"]: finding["values"] for finding in result.attrs["findings"]}
