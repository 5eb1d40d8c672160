import ast

import pytest
from support import ROOT

# Each may import those of a lower level, and those that stand before it on its own.
LEVELS = [
    ["parallel"],
    ["data", "model", "hss", "svd"],
    ["loewner"],
    ["baselines", "refine", "io", "plots"],
    ["options", "resources", "reduction", "report", "fitting", "operators"],
    ["studies"],
    ["cli", "__init__", "__main__"],
]
ONLY = {name: {"parallel"} for name in LEVELS[1]} | {name: {"parallel", "data", "model"} for name in ("io", "plots")}
ORDER = [name for level in LEVELS for name in level]
PACKAGE = ROOT / "dist_loewner"


def imports(path):
    parts = path.relative_to(PACKAGE).with_suffix("").parts
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == len(parts):
            yield from [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names if alias.name != "io")


@pytest.mark.parametrize("layer", ORDER)
def test_imports_point_down_and_mpi_and_petsc_have_one_importer_each(layer):
    files = [*PACKAGE.glob(f"{layer}/*.py"), *PACKAGE.glob(f"{layer}.py")]
    found = {name for path in files for name in imports(path)} - {layer}
    assert files and found & set(ORDER) <= ONLY.get(layer, set(ORDER[: ORDER.index(layer)]))
    assert ("mpi4py" in found) == (layer == "parallel")
    assert bool(found & {"petsc4py", "slepc4py"}) == (layer == "svd")


def test_every_module_has_a_layer():
    assert {path.relative_to(PACKAGE).with_suffix("").parts[0] for path in PACKAGE.rglob("*.py")} == set(ORDER)
