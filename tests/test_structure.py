"""The layout that docs/architecture.md describes. `lint-imports` checks the layers."""

import ast
import collections

from support import ROOT

SOURCE = ROOT / "src" / "dtdd"
MODULES = {path.relative_to(SOURCE): ast.parse(path.read_text(encoding="utf-8")) for path in SOURCE.rglob("*.py")}


def test_no_folder_has_over_20_modules():
    counts = collections.Counter(path.parent for path in MODULES)
    assert {folder: count for folder, count in counts.items() if count > 20} == {}


def type_names(module):
    """Its classes and type aliases, without any leading underscore."""
    for node in module.body:
        if isinstance(node, ast.ClassDef):
            yield node.name.lstrip("_")
        elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            name = node.targets[0].id.lstrip("_")
            if name[0].isupper() and not name.isupper():
                yield name


def test_a_class_name_has_one_meaning():
    counts = collections.Counter(name for module in MODULES.values() for name in type_names(module))
    assert [name for name, count in counts.items() if count > 1] == []


def undocumented(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_"):
            if not ast.get_docstring(node) and "overload" not in map(ast.unparse, node.decorator_list):
                yield node.name
            if isinstance(node, ast.ClassDef):
                yield from undocumented(node.body)


def test_all_that_another_module_may_use_has_a_docstring():
    assert [(str(path), name) for path, module in MODULES.items() for name in undocumented(module.body)] == []
    assert [str(path) for path, module in MODULES.items() if not ast.get_docstring(module)] == []


def test_solvers_reach_inrs_snrs_and_rate_steps_only_through_the_interference_model():
    private = {"inr", "snr", "unlisted_inr", "mbps_per_nat", "noise_limited_mbps", "first_pair", "step_sinr"}
    readers = {
        path.as_posix()
        for path, module in MODULES.items()
        for node in ast.walk(module)
        if isinstance(node, ast.Attribute) and node.attr in private
    }
    assert readers
    assert [path for path in readers if not path.startswith(("radio/interference/", "verification/"))] == []
