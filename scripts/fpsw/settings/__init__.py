"""Reading and checking config.yaml and the observations' YAML files."""
