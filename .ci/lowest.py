"""Print the lowest version that pyproject.toml allows of each dependency, as pip requirements."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
for requirement in project["dependencies"] + project["optional-dependencies"]["ibm"]:
    if not (bounded := re.match(r"([^<>=!~;]+)>=([^,;]+)[^;]*(;.*)?", requirement)):
        raise SystemExit(f"{requirement!r} in pyproject.toml needs a lower bound")
    print(f"{bounded[1]}=={bounded[2]}{bounded[3] or ''}")
