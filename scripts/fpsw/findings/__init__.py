"""All that fpsw remarks on in a result: the record of a finding, and the catalogue of its kinds.

The catalogue has a module for each subject, so that a new sentence repeats only the steps that
can say it. docs/generate.py makes the manual's page from them.
"""
