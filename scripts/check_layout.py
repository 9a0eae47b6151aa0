#!/usr/bin/env python3
"""Checks that no source folder is crowded, and that no Rust files import each other in a circle.

A file imports another if it names one of that file's items by a path, in a `use` or in its code.
Re-exports are followed to the file that defines the item. Declaring a module, re-exporting from it,
and what a file's unit tests import do not count.
"""

import graphlib
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

MAX_FILES_IN_FOLDER = 15
SOURCE_ROOTS = ("benches", "crates", "proto", "python", "scripts", "tests")
SOURCE_SUFFIXES = (".rs", ".py", ".js", ".lua", ".sh", ".proto", "")

COMMENT_OR_LITERAL = re.compile(
    r"""//[^\n]*|\bb?r(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])'""", re.DOTALL
)
UNIT_TESTS = re.compile(r"#\[cfg\(test\)\]\s*(pub\S* )?mod \w+ \{.*", re.DOTALL)
USE = re.compile(r"(\bpub(?:\([^)]*\))?\s+)?\buse\s+([^;$]+);")
PATH_IN_CODE = re.compile(r"(?<![\w:])[a-z_]\w*(?:::\w+)+")

RustPath = tuple[str, ...]


@dataclass
class Module:
    """One file of a crate."""

    file: Path
    # These are the paths that `use` brings in, by the name that they get here.
    names: dict[str, RustPath] = field(default_factory=dict)
    # These are the paths that the file's own code depends on.
    paths: list[RustPath] = field(default_factory=list)


def expand_use(tree: str) -> Iterator[tuple[str, RustPath]]:
    """Yields the name and the path of each item in a tree such as `a::{b, c::d as e}`."""
    prefixes: list[list[str]] = [[]]
    words: list[str] = []
    for token in [*re.findall(r"\w+|[{},*]", tree), ","]:
        if token == "{":
            prefixes.append(prefixes[-1] + words)
            words = []
        elif token in ("}", ","):
            if words:
                path = prefixes[-1] + (words[:-2] if "as" in words else words)
                if path[-1] in ("self", "*"):
                    path.pop()
                yield (words[-1] if "as" in words else path[-1]), tuple(path)
            words = []
            if token == "}":
                prefixes.pop()
        else:
            words.append(token)


def read_module(file: Path) -> Module:
    code = UNIT_TESTS.sub("", COMMENT_OR_LITERAL.sub(" ", file.read_text()))
    without_uses = USE.sub(" ", code)
    words = set(re.findall(r"\w+", without_uses))
    module = Module(file)
    for visibility, tree in USE.findall(code):
        for name, path in expand_use(tree):
            module.names[name] = path
            is_only_reexported = visibility and (name not in words or "*" in tree)
            if not is_only_reexported:
                module.paths.append(path)
    module.paths += [tuple(path.split("::")) for path in PATH_IN_CODE.findall(without_uses)]
    return module


def read_crate(root: Path) -> dict[RustPath, Module]:
    """Reads the modules under the folder that holds a crate's lib.rs or main.rs."""
    modules = {}
    for file in sorted(root.rglob("*.rs")):
        path = file.relative_to(root).with_suffix("").parts
        is_folder_module = path[-1] == "mod" or path in (("lib",), ("main",))
        modules[path[:-1] if is_folder_module else path] = read_module(file)
    return modules


def defining_module(
    modules: dict[RustPath, Module], start: RustPath, path: RustPath
) -> RustPath | None:
    """Follows a path as written in the module `start`. It gives None for another crate's item."""
    here = start
    for position, word in enumerate(path):
        if word == "crate":
            here = ()
        elif word == "super":
            here = here[:-1]
        elif word == "self":
            continue
        elif (*here, word) in modules:
            here = (*here, word)
        elif (imported := modules[here].names.get(word)) and imported[0] != word:
            return defining_module(modules, here, imported + path[position + 1 :])
        else:
            return here if position > 0 else None
    return here


def import_circles(root: Path) -> Iterator[list[Path]]:
    """Yields circles of files. Each circle's first import is then ignored, to find the next."""
    modules = read_crate(root)
    imports = {}
    for name, module in modules.items():
        targets = (defining_module(modules, name, path) for path in module.paths)
        files = {modules[t].file for t in targets if t is not None and t != name}
        imports[module.file] = sorted(files)
    while True:
        try:
            graphlib.TopologicalSorter(imports).prepare()
        except graphlib.CycleError as error:
            circle: list[Path] = error.args[1][::-1]
            imports[circle[0]].remove(circle[1])
            yield circle
        else:
            return


def faults(repository: Path) -> Iterator[str]:
    for root in SOURCE_ROOTS:
        for folder in sorted((repository / root).glob("**/")):
            if "fixtures" in folder.parts:
                continue
            files = [f for f in folder.iterdir() if f.is_file() and f.suffix in SOURCE_SUFFIXES]
            if len(files) > MAX_FILES_IN_FOLDER:
                yield f"{folder} has {len(files)} files; the limit is {MAX_FILES_IN_FOLDER}"
            if (folder / "lib.rs").exists() or (folder / "main.rs").exists():
                for circle in import_circles(folder):
                    names = " -> ".join(str(file.relative_to(folder)) for file in circle)
                    yield f"{folder} has a circle of imports: {names}"


if __name__ == "__main__":
    found = list(faults(Path(sys.argv[1] if len(sys.argv) > 1 else ".")))
    sys.exit("\n".join(found) or None)
