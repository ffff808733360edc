"""Print the package's and the tests' requirements, each pinned to the lowest version that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def lowest(requirements: list[str]) -> list[str]:
    pins = []
    for requirement in requirements:
        name, _, extras = requirement.removesuffix("]").partition("[")
        if name == project["name"]:
            for extra in extras.split(","):
                pins += lowest(project["optional-dependencies"][extra])
        elif ">=" in requirement:
            pins.append(requirement.replace(">=", "=="))
        else:
            raise SystemExit(f"{requirement} has no lower bound in pyproject.toml")
    return pins


print(*lowest(project["dependencies"] + project["optional-dependencies"]["test"]), sep="\n")
