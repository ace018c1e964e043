import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def imports(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module


@pytest.mark.parametrize("package", ["emulation", "simulators"])
def test_the_lower_packages_import_neither_each_other_nor_dask(package):
    assert not {name.split(".")[0] for name in imports(package)} & {
        "emulation",
        "simulators",
        "orchestrator",
        "dask",
        "distributed",
    }


def test_the_orchestrator_uses_only_their_public_names():
    assert not [name for name in imports("orchestrator") if name.startswith(("emulation.", "simulators."))]
