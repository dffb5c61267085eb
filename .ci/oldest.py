"""Print pip constraints that pin each dependency to the oldest version that we allow."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for group in [
    project["dependencies"],
    *(extras[name] for name in ("plot", "files", "dask", "test")),
]:
    for requirement in group:
        name, bounded, version = requirement.partition(">=")
        if bounded:
            print(f"{name.partition('[')[0]}=={version}")
