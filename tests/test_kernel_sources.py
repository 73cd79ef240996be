"""An edit to any file that compiled code can reach must give the kernels a new cache folder.

numba builds the functions and the constants that a kernel names into its machine code. These tests
follow those names through the sources, so they also cover packages and imports that come later.
"""

import ast
import shutil
from functools import cache

import pytest

from mpiopf.compiled import jit_folders
from tests.support import ROOT, write


class Sources:
    """The modules of a copy of mpiopf, read without importing them."""

    def __init__(self, package):
        self.paths = {
            ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
                ".__init__"
            ): path
            for path in package.rglob("*.py")
        }
        self.tree = cache(lambda module: ast.parse(self.paths[module].read_bytes()))
        self.imports = cache(self._imports)
        self.definitions = cache(self._definitions)

    def _imports(self, module):
        """Return the full name of each name that the module imports."""
        full_names = {}
        for node in ast.walk(self.tree(module)):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module}: write the import's full name"
                full_names |= {a.asname or a.name: f"{node.module}.{a.name}" for a in node.names}
            elif isinstance(node, ast.Import):
                for alias in node.names:
                    first = alias.name.split(".")[0]
                    full_names[alias.asname or first] = alias.name if alias.asname else first
        return full_names

    def _definitions(self, module):
        """Return the statements at the module's top that give each name its value."""
        statements = {}
        for statement in self.tree(module).body:
            if isinstance(statement, ast.FunctionDef | ast.ClassDef):
                statements.setdefault(statement.name, []).append(statement)
                continue
            for node in ast.walk(statement):
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    statements.setdefault(node.id, []).append(statement)
        return statements

    def full_name(self, module, name):
        first, *rest = name.split(".")
        return ".".join([self.imports(module).get(first, f"{module}.{first}"), *rest])

    def compiled_functions(self, module):
        """Return the functions that are compiled, or that use compiled ones as only those can.

        A table's `measure`, and a function that is handed to `Composed`, have no decorator.
        """
        found = []
        for node in ast.walk(self.tree(module)):
            if isinstance(node, ast.FunctionDef):
                named = [self.full_name(module, name) for name in names_in(node)]
                if any(map(self.is_sign_of_compiling, named)):
                    found.append(node)
            elif isinstance(node, ast.ClassDef) and "NamedTuple" in map(ast.unparse, node.bases):
                found += [part for part in node.body if getattr(part, "name", "") == "measure"]
            elif isinstance(node, ast.Call) and self.compiles(module, node.func):
                for argument in node.args[:1]:
                    found += self.definitions(module).get(ast.unparse(argument), [])
        return found

    def compiles(self, module, called):
        return self.full_name(module, ast.unparse(called)).startswith("mpiopf.compiled.jit.")

    def is_sign_of_compiling(self, full_name):
        """Tell whether this is a decorator that compiles, or a function that Python cannot call."""
        if full_name.startswith("mpiopf.compiled.jit."):
            return True
        module, name = self.locate(full_name)
        if module is None:
            return False
        return any(
            ast.unparse(decorator) in ("helper", "inlined", "intrinsic")
            for statement in self.definitions(module).get(name, [])
            for decorator in getattr(statement, "decorator_list", [])
        )

    def locate(self, full_name):
        """Return the module of mpiopf and the name within it, or two Nones."""
        parts = full_name.split(".")
        for length in range(len(parts) - 1, 0, -1):
            if ".".join(parts[:length]) in self.paths:
                return ".".join(parts[:length]), parts[length]
        return None, None

    def reached(self):
        """Return, for each package with compiled code, the files that this code can reach."""
        pending = [
            (module.split(".")[1], module, function)
            for module in self.paths
            for function in self.compiled_functions(module)
        ]
        files, seen = {}, set()
        while pending:
            package, module, statement = pending.pop()
            files.setdefault(package, set()).add(self.paths[module])
            full_names = [self.full_name(module, name) for name in names_in(statement)]
            while full_names:
                home, name = self.locate(full_names.pop())
                if home is None or (package, home, name) in seen:
                    continue
                seen.add((package, home, name))
                if name in self.imports(home):  # it is handed on from yet another module
                    files[package].add(self.paths[home])
                    full_names.append(self.imports(home)[name])
                pending += [(package, home, part) for part in self.definitions(home).get(name, [])]
        return files


def names_in(node):
    """Yield the names, such as `a` or `a.b.c`, that a statement reads. Annotations are not read."""
    if isinstance(node, ast.Name | ast.Attribute):
        text = ast.unparse(node)
        if text.replace(".", "").isidentifier():
            yield text
            return
    for field, value in ast.iter_fields(node):
        if field not in ("annotation", "returns"):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST):
                    yield from names_in(child)


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """A copy of mpiopf's sources, which the cache takes for its own."""
    ignored = shutil.ignore_patterns("__pycache__", "data")
    shutil.copytree(ROOT / "mpiopf", tmp_path / "mpiopf", ignore=ignored)
    monkeypatch.setattr(jit_folders, "_MPIOPF", tmp_path / "mpiopf")
    return tmp_path / "mpiopf"


def unnoticed_edits(folder, reached):
    """Edit each reached file in turn, and return those after which a package keeps its folder."""
    sources_hash = jit_folders.sources_hash.__wrapped__
    unnoticed = []
    for package, files in reached.items():
        before = sources_hash(package)
        for path in files:
            original = path.read_bytes()
            path.write_bytes(original + b"\n")
            if sources_hash(package) == before:
                unnoticed.append((package, path.relative_to(folder).as_posix()))
            path.write_bytes(original)
    return sorted(unnoticed)


@pytest.mark.slow
def test_an_edit_to_any_file_that_compiled_code_reaches_is_noticed(copy):
    reached = Sources(copy).reached()
    assert {"algorithms", "powerflow", "problems", "selection"} <= set(reached)
    assert copy / "problems/objectives/deviation.py" in reached["problems"]
    assert unnoticed_edits(copy, reached) == [], "add the file's package to _REACHES"


def test_a_new_package_and_its_imports_are_found(tmp_path, monkeypatch):
    folder = tmp_path / "mpiopf"
    files = {
        "arrays.py": "",
        "compiled/jit.py": "def kernel(function): ...\ndef helper(function): ...",
        "first/constants.py": "BASE = 100",
        "second/handing_on.py": "from mpiopf.first.constants import BASE",
        "third/steps.py": "from mpiopf.compiled.jit import helper\n@helper\ndef step(): ...",
        "fourth/names.py": "Real = float",
        "new/sums.py": (
            "from mpiopf.compiled.jit import kernel\n"
            "from mpiopf.fourth.names import Real\n"
            "from mpiopf.second.handing_on import BASE\n"
            "from mpiopf.third import steps\n"
            "_SCALE = 1 / BASE\n"
            "@kernel\n"
            "def total(x: Real) -> Real: return _SCALE * steps.step()"
        ),
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write(folder / name, text)
    monkeypatch.setattr(jit_folders, "_MPIOPF", folder)
    missed = ["first/constants.py", "second/handing_on.py", "third/steps.py"]
    assert unnoticed_edits(folder, Sources(folder).reached()) == [("new", name) for name in missed]
