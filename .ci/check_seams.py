"""Holds each package to the interfaces of the others: the names in their `__init__.pyi`, and no underscore members.

An underscore member belongs to the packages that define one of that name. Give a path to check another checkout.
"""

from __future__ import annotations

import ast
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

HELPERS = ("_support", "errors")
"""They know nothing of nets, and their modules are their interface."""
NAMED_TUPLE_METHODS = ("_asdict", "_replace")


def is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE_METHODS


def defined_members(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            yield node.attr


def private_uses(tree: ast.AST, package: str, owners: dict[str, set[str]]) -> Iterator[tuple[int, str]]:
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Attribute)
            and is_private(node.attr)
            and package not in owners.get(node.attr, {package})
        ):
            yield node.lineno, f"{node.attr} is private to {', '.join(sorted(owners[node.attr]))}"


def deep_imports(tree: ast.AST, package: str, interfaces: dict[str, set[str]]) -> Iterator[tuple[int, str]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports = [(alias.name, []) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            imports = [(node.module or "", [alias.name for alias in node.names])]
        else:
            continue
        for module, names in imports:
            top, other, *inner = [*module.split("."), ""]
            if top != "petrisched" or other in ("", package, *HELPERS):
                continue
            if any(inner) or not interfaces.get(other, set()).issuperset(names):
                yield (
                    node.lineno,
                    f"import {', '.join(names) or module} from petrisched.{other}, whose stub must list it",
                )


def main(root: Path) -> int:
    paths = sorted(set(root.rglob("*.py")) - {root / "__main__.py"})
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in paths}
    packages = {path: path.relative_to(root).parts[0].removesuffix(".py") for path in trees}
    owners = defaultdict[str, set[str]](set)
    for path, tree in trees.items():
        for name in defined_members(tree):
            owners[name].add(packages[path])
    interfaces = {
        stub.parent.name: {node.name for node in ast.walk(ast.parse(stub.read_text())) if isinstance(node, ast.alias)}
        for stub in root.glob("*/__init__.pyi")
    }
    counts = []
    for find, known in ((private_uses, owners), (deep_imports, interfaces)):
        found = [f"{path}:{line}: {what}" for path in trees for line, what in find(trees[path], packages[path], known)]
        sys.stdout.writelines(f"{line}\n" for line in found)
        counts.append(len(found))
    print("Across packages: {} uses of underscore members, {} imports past an interface".format(*counts))
    return int(any(counts))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "petrisched"))
