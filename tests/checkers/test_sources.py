"""The files that are saved beside proofs."""

import ast
import sys
from collections import Counter

import pytest

from sweep.checkers.sources import PARTS, source_of


@pytest.mark.parametrize("name", PARTS)
def test_a_saved_checker_imports_only_the_standard_library(name):
    nodes = list(ast.walk(ast.parse(source_of(name))))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {node.names[0].name for node in nodes if isinstance(node, ast.Import)}
    assert {module.partition(".")[0] for module in modules} <= sys.stdlib_module_names


@pytest.mark.parametrize("name", PARTS)
def test_no_part_of_a_saved_checker_hides_a_name_of_another(name):
    names = Counter()
    for node in ast.parse(source_of(name)).body:
        match node:
            case ast.FunctionDef(name=defined) | ast.ClassDef(name=defined):
                names[defined] += 1
            case ast.Assign(targets=[target]) | ast.AnnAssign(target=target):
                names.update(
                    n.id for n in getattr(target, "elts", [target]) if isinstance(n, ast.Name)
                )
            case ast.Import(names=aliases) | ast.ImportFrom(names=aliases):
                names.update(alias.name for alias in aliases)
    assert set(names.values()) == {1}


@pytest.mark.parametrize("name", PARTS)
def test_the_limits_stand_before_the_code(name):
    head, _, code = source_of(name).partition("# ====")
    assert "\nMAX_WORK = " in head
    assert "\nMAX_" not in code
