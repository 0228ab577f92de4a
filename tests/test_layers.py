"""The order of the core's folders, and the border between the core and its plugins."""

import ast
from graphlib import TopologicalSorter

from helpers import ROOT
from quantplug import api

CORE = ROOT / "quantplug"
LAYERS = [
    *("support", "jit", "contracts", "hookspecs", "reads", "reference", "sheets", "choices", "online", "offline"),
    *("model", "mappings", "results", "report", "explaining", "exports", "pipeline", "studies", "api"),
    *("testing", "cli", "__main__", "__init__"),
]


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_of(path): path for path in CORE.rglob("*.py")}


def imported_names(path):
    """Those inside functions and those for type checking too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def core_imports(path):
    names = (name for name in imported_names(path) if name.split(".")[0] == "quantplug")
    return {name if name in MODULES else name.rpartition(".")[0] for name in names}


def layer(module):
    return LAYERS.index([*module.split("."), "__init__"][1])


def test_only_the_public_faces_lie_loose():
    assert {path.stem for path in CORE.glob("*.py")} == {"__init__", "__main__", "api", "hookspecs"}


def test_each_folder_imports_only_those_below_it():
    upward = [
        (name, used) for name, path in MODULES.items() for used in core_imports(path) if layer(used) > layer(name)
    ]
    assert upward == []


def test_there_is_no_import_cycle():
    order = TopologicalSorter({name: core_imports(path) for name, path in MODULES.items()}).static_order()
    assert set(order) == set(MODULES)


def test_the_core_imports_no_plugin():
    assert [path for path in MODULES.values() if "quantplug_builtin" in path.read_text()] == []


def test_plugins_import_only_the_api():
    allowed = {"quantplug.api", *(f"quantplug.api.{name}" for name in api.__all__)}
    used = [(path, name) for path in (ROOT / "plugins").rglob("*.py") for name in imported_names(path)]
    assert [(path, name) for path, name in used if name.split(".")[0] == "quantplug" and name not in allowed] == []


def test_the_small_plugins_fit_on_a_page():
    sizes = {path.name: len(path.read_text().splitlines()) for path in ROOT.glob("plugins/*/small/*.py")}
    assert len(sizes) > 4
    assert {name: size for name, size in sizes.items() if size >= 60} == {}
