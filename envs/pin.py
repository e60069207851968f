"""Rewrite the files in envs/ from pyproject.toml and the versions installed: `make pins`."""

import tomllib
from collections.abc import Iterable
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

HERE = Path(__file__).parent
HEADER = "# Written by `make pins` from pyproject.toml.\n"
CONDA_NAMES = {"matplotlib": "matplotlib-base"}


def closure(requirements: Iterable[str]) -> set[str]:
    """`name==version` of the requirements, and of all that they need in turn."""
    pins: set[str] = set()
    seen: set[tuple[str, str]] = set()
    waiting = [Requirement(text) for text in requirements]
    while waiting:
        wanted = waiting.pop()
        name = canonicalize_name(wanted.name)
        for extra in {"", *wanted.extras} - {e for n, e in seen if n == name}:
            seen.add((name, extra))
            needs = map(Requirement, distribution(name).requires or [])
            waiting += [n for n in needs if not n.marker or n.marker.evaluate({"extra": extra})]
        pins.add(f"{name}=={distribution(name).version}")
    return pins


def conda_environment(project: dict) -> str:
    needs = [Requirement(text) for text in project["dependencies"]]
    lines = [f"python{project['requires-python']}", "pip"]
    lines += [f"{CONDA_NAMES.get(need.name, need.name)}{need.specifier}" for need in needs]
    head = "name: fpsw\nchannels: [conda-forge, bioconda]\ndependencies:\n"
    return HEADER + head + "".join(f"  - {line}\n" for line in lines)


def main() -> None:
    project = tomllib.loads((HERE.parent / "pyproject.toml").read_text())["project"]
    runtime = closure(project["dependencies"])
    tools = closure(project["optional-dependencies"]["dev"]) - runtime
    for name, pins in (("requirements.txt", runtime), ("requirements-dev.txt", tools)):
        (HERE / name).write_text(HEADER + "".join(f"{pin}\n" for pin in sorted(pins)))
    (HERE / "environment.yaml").write_text(conda_environment(project))


if __name__ == "__main__":
    main()
