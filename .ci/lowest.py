"""Print pip constraints that pin what users install to the lowest versions that we allow."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["cluster"], *extras["formats"]):
    if ";" not in requirement:  # One with a marker only caps a version on another system.
        print("==".join(re.match(r"([\w-]+)(?:\[\w+\])?>=([^,]+)", requirement).groups()))
