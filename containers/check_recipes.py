"""Check that the recipes and wrappers name the package's own version and dependencies."""

import re
import sys
import tomllib
from pathlib import Path

from quantplug.support.version import __version__

CONDA_NAMES = {"isal": "python-isal"}
VERSIONED = {
    "containers/conda/meta.yaml": f'version = "{__version__}"',
    "containers/quantplug.def": f"IMAGE=localhost/quantplug:{__version__}",
    "containers/Dockerfile.plugins": f"QUANTPLUG_IMAGE=localhost/quantplug:{__version__}",
    "galaxy/macros.xml": f'"@TOOL_VERSION@">{__version__}<',
    "nextflow/nextflow.config": f"version = '{__version__}'",
}


def expected_lines() -> list[tuple[str, str]]:
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    lines = list(VERSIONED.items())
    for requirement in project["dependencies"] + project["optional-dependencies"]["regression"]:
        name, versions = re.split(r"(?=[<>=])", requirement.partition(";")[0], maxsplit=1)
        lines.append(("containers/conda/meta.yaml", f"- {CONDA_NAMES.get(name, name)} {versions}\n"))
    return lines


if __name__ == "__main__":
    if stale := [f"{path} lacks {line!r}" for path, line in expected_lines() if line not in Path(path).read_text()]:
        sys.exit("\n".join(stale))
