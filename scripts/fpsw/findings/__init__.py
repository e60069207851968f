"""A finding is something that fpsw noticed in your data or settings. A result lists its own under
`findings`, and their sentences under `warnings`. In the tables below, a name in italics stands for
the entry of that name in the finding's `values`.

| Severity | Meaning |
|---|---|
| `serious` | A number, an error or a line may be wrong. A target repeats those that touch it. |
| `caution` | Data were left out, or something could not be checked or measured. |
| `note` | No number is touched. |
"""

# The catalogue has a module for each subject, so that a new sentence repeats only the steps that
# can say it. Their docstrings, and this one, head the manual's page.
