"""The layer table of docs/method.md is the one that the imports obey."""

import ast
import graphlib
import re

import pytest
from support import ROOT

PACKAGE = ROOT / "dist_loewner"
TABLE = (ROOT / "docs/method.md").read_text().split("## Layers")[1]
LEVELS = [re.findall(r"`(\w+)/`", row.split("|")[1]) for row in TABLE.splitlines() if row.startswith("| `")]
LAYERS = [name for level in LEVELS for name in level]


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imports(module):
    """The package's modules, and other packages, that `module` imports anywhere in its text."""
    parts = MODULES[module].relative_to(PACKAGE).parts
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = [*parts[: -node.level], *filter(None, [node.module])]
            for alias in node.names:
                member = ".".join([*source, alias.name])
                yield member if member in MODULES else ".".join(source)
        elif isinstance(node, ast.ImportFrom | ast.Import):
            for name in [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]:
                yield "library:" + name.split(".")[0]


GRAPH = {module: set(imports(module)) for module in MODULES}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_and_mpi_and_petsc_have_one_importer_each(layer):
    level = next(position for position, names in enumerate(LEVELS) if layer in names)
    below = {name for names in LEVELS[level + 1 :] for name in names}
    found = {name.split(".")[0] for module, names in GRAPH.items() if module.split(".")[0] == layer for name in names}
    assert found & set(LAYERS) <= below | {layer}
    assert ("library:mpi4py" in found) == (layer == "parallel")
    assert bool(found & {"library:petsc4py", "library:slepc4py"}) == (layer == "svd")


def test_no_modules_import_each_other():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) >= set(MODULES)  # raises on a cycle


def test_every_module_has_a_layer():
    assert {module.split(".")[0] for module in MODULES} == {*LAYERS, "__init__", "__main__"}
