"""Modules meet through their public names, and a built-in part has no power that a user's part lacks."""

import ast
import inspect
from importlib import import_module

from support import ROOT

import jaxrel as jr
from jaxrel.models.protocol.kinds import Part

SOURCES = {
    path.relative_to(ROOT / "jaxrel"): ast.parse(path.read_text()) for path in ROOT.glob("jaxrel/**/*.py")
}
PARTS = {path: tree for path, tree in SOURCES.items() if path.parts[:2] == ("models", "parts")}
OF_PYTHON = {"_replace", "_fields", "_make", "_asdict", "_exit"}  # public, in spite of their names


def nodes(tree, *kinds):
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in OF_PYTHON


def defined(tree):
    """The names of a module's own functions, fields and attributes."""
    stored = [node for node in nodes(tree, ast.Name, ast.Attribute) if isinstance(node.ctx, ast.Store)]
    names = {node.id if isinstance(node, ast.Name) else node.attr for node in stored}
    return names | {node.name for node in nodes(tree, ast.FunctionDef)}


def test_no_module_uses_a_private_name_of_another():
    found = []
    for path, tree in SOURCES.items():
        used = {node.attr for node in nodes(tree, ast.Attribute)} - defined(tree)
        imported = {alias.name for node in nodes(tree, ast.ImportFrom) for alias in node.names}
        found += [(str(path), name) for name in used | imported if is_private(name)]
    assert found == []


def test_no_code_outside_models_asks_for_the_class_of_a_part():
    modules = [import_module(f"jaxrel.models.parts.{path.stem}") for path in PARTS if path.stem != "__init__"]
    classes = {
        name
        for module in modules
        for name, each in vars(module).items()
        if inspect.isclass(each) and issubclass(each, Part)
    }
    assert {"PowerLaw", "Reduction", "Sum", "GammaFrailty", "Effect"} <= classes
    found = [
        (str(path), ast.unparse(call))
        for path, tree in SOURCES.items()
        if path.parts[0] != "models"
        for call in nodes(tree, ast.Call)
        if ast.unparse(call.func) in ("isinstance", "issubclass")
        and classes & {name.id for name in nodes(call.args[1], ast.Name)}
    ]
    assert found == []


def test_built_in_parts_use_only_the_public_protocol():
    allowed = {f"protocol.{name}" for name in ("arrays", "kinds", "parameters", "state")}
    helpers = [ROOT / "jaxrel" / "models" / f"{name}.py" for name in ("special", "dated")]  # held to the same
    trees = PARTS | {path: ast.parse(path.read_text()) for path in helpers}
    allowed |= {"events", *(path.stem for path in trees)}  # `events` only names a log's columns and rows
    imported = {node.module for tree in trees.values() for node in nodes(tree, ast.ImportFrom) if node.level}
    assert imported <= allowed
    # With no private hook to override, all that a built-in part tells the library is open to a user's.
    for base in jr.Baseline, jr.Effect, jr.Scale, jr.Dynamics, jr.Frailty:
        assert [name for name in dir(base) if is_private(name)] == []
