"""Print each direct dependency at the lowest version allowed, for `make test-lowest`."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["dask"] + extras["test"]:
    if not requirement.startswith("msadapt"):
        name, versions = requirement.split(">=")
        print(f"{name}=={versions.partition(',')[0]}")
