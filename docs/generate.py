"""Write the manual's pages of settings, of findings and of the API from the code: `make docs`.

They are kept as plain Markdown, so that they can be read without the site. A test checks them.
"""

import ast
import importlib
import inspect
import json
import pkgutil
import re
from itertools import pairwise
from pathlib import Path
from string import Formatter

from pydantic import BaseModel

import fpsw
from fpsw import findings
from fpsw.findings.record import Kind
from fpsw.settings import model
from fpsw.stages import table

HERE = Path(__file__).parent
NOTE = "<!-- docs/generate.py writes this page from {}. Edit it there. -->\n\n"
# A key stands under the first heading whose steps read it. Those that no step reads come last.
SECTIONS = {
    "Choosing and flagging the data": (table.BIN,),
    "Calibration": (table.HOT, table.X),
    "Baselines and lines": (table.DRIFT,),
    "GoDec": (table.GODEC,),
    "Units and velocities": (table.INTEGRATE,),
    "Cubes": (table.CUBE,),
    "Targets, figures and checks": (),
}
# The catalogue's first modules. Any others follow.
SUBJECTS = ("spectra", "lines", "doubts", "stacks", "maps", "settings", "calibration", "reading")
SWITCHES = {"cube": "Cubes"}  # of the keys that only turn a step on


def meanings(kind: type[BaseModel]) -> dict[str, str]:
    """The docstring under each of the class's own fields."""
    (definition,) = ast.parse(inspect.getsource(kind)).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(field.target): " ".join(ast.literal_eval(after.value).split())
        for field, after in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def key_table(kind: type[BaseModel], keys: list[str], texts: dict[str, str]) -> str:
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for key in keys:
        default = kind.model_fields[key].default
        shown = "" if default in (None, [], {}) else json.dumps(default).replace('"', "")
        mark = "&nbsp;•" * (key in model.BoardSettings.model_fields)
        rows.append(f"| `{key}`{mark} | {shown and f'`{shown}`'} | {texts[key]} |")
    return "\n".join(rows) + "\n"


def settings_page() -> str:
    texts = meanings(model.Settings) | meanings(model.BoardSettings)
    sections: dict[str, list[str]] = {title: [] for title in SECTIONS}
    for key in texts:
        readers = (t for t, own in SECTIONS.items() if any(key in stage.settings for stage in own))
        sections[SWITCHES.get(key) or next(readers, [*SECTIONS][-1])].append(key)
    page = NOTE.format("scripts/fpsw/settings/model.py")
    page += f"# Settings\n\n{inspect.getdoc(model.Settings)}\n"
    for title, keys in sections.items():
        page += f"\n## {title}\n\n{key_table(model.Settings, keys, texts)}"
    own = meanings(model.Config)
    page += f"\n## Only in config.yaml\n\n{key_table(model.Config, list(own), own)}"
    return page + f"\n## How the files are read\n\n{inspect.getdoc(model.Config)}\n"


def api_page() -> str:
    page = NOTE.format("the docstrings of scripts/fpsw") + f"# Python API\n\n{fpsw.__doc__}"
    named = {name: getattr(fpsw, name) for name in fpsw.__all__}
    for name, own in sorted(named.items(), key=lambda item: inspect.isclass(item[1])):
        if callable(own):
            page += f"\n## {name}\n\n"
            if inspect.isfunction(own):
                parameters = inspect.signature(own).parameters.values()
                bare = (str(each.replace(annotation=each.empty)) for each in parameters)
                page += f"```python\nfpsw.{name}({', '.join(bare)})\n```\n\n"
            page += f"{inspect.getdoc(own)}\n"
    return page


def catalogue() -> dict[str, list[Kind]]:
    """By the docstring of each module that declares any."""
    names = {module.name for module in pkgutil.iter_modules(findings.__path__)}
    sections = {}
    for name in sorted(names, key=lambda name: ((*SUBJECTS, name).index(name), name)):
        module = importlib.import_module(f"{findings.__name__}.{name}")
        if kinds := [kind for kind in vars(module).values() if isinstance(kind, Kind)]:
            sections[inspect.getdoc(module) or name] = kinds
    return sections


def with_blanks(template: str) -> str:
    """Each value is shown by its name."""
    parts = Formatter().parse(template)
    words = "".join(text + f"*{name}*" * bool(name) for text, name, _, _ in parts)
    return re.sub(r"`([^`]*)`", lambda code: code[1] if "*" in code[1] else code[0], words)


def findings_page() -> str:
    page = NOTE.format("scripts/fpsw/findings") + f"# Findings\n\n{findings.__doc__}"
    for about, kinds in catalogue().items():
        title, _, more = about.partition("\n\n")
        page += f"\n## {title.rstrip('.')}\n\n" + f"{more}\n\n" * bool(more)
        page += "| Code | Severity | Cause | Cure |\n|---|---|---|---|\n"
        for kind in kinds:
            cells = f"`{kind.code}`", kind.severity, with_blanks(kind.cause), with_blanks(kind.cure)
            page += f"| {' | '.join(cells)} |\n"
    return page


PAGES = {
    HERE / "reference/settings.md": settings_page,
    HERE / "reference/findings.md": findings_page,
    HERE / "reference/api.md": api_page,
}

if __name__ == "__main__":
    for path, written in PAGES.items():
        path.write_text(written(), "utf-8")
