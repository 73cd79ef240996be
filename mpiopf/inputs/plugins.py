"""Load a user's class, named as `file.py:Class` or `package.module:Class`."""

import hashlib
import importlib
import inspect
import sys
import traceback
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from mpiopf.errors import InputError, suggestion
from mpiopf.inputs.files import find


def describe_exception(error: BaseException) -> str:
    """An exception from the user's code in one line, with the place that raised it."""
    frames = traceback.extract_tb(error.__traceback__)
    frames = traceback.StackSummary.from_list([f for f in frames if "<" not in f.filename])
    inside = len(frames) > 1 and not isinstance(error, SyntaxError | ImportError)
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if inside else ""
    return f"{type(error).__name__}: {error}{place}"


def _module_from_file(path: Path) -> ModuleType:
    source = path.read_bytes()
    name = f"mpiopf_plugin_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = ModuleType(name)
        module.__file__ = str(path)
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # for the modules beside it
        sys.modules[name] = module
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


@dataclass(frozen=True)
class Plugin:
    """Where a user's class is. Unlike the class, this can be sent to other ranks."""

    reference: str
    module: Path | str
    name: str

    @classmethod
    def locate(cls, reference: str, folder: Path) -> "Plugin":
        module, _, name = reference.rpartition(":")
        is_file = module.lower().endswith(".py")
        return cls(reference, find(module, folder).resolve() if is_file else module, name)

    def _import(self) -> ModuleType:
        try:
            if isinstance(self.module, Path):
                return _module_from_file(self.module)
            return importlib.import_module(self.module)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{self.reference} cannot be loaded: {describe_exception(error)}; "
                "mend or install it"
            ) from None

    def load(self) -> Any:
        module = self._import()
        classes = dict(inspect.getmembers(module, inspect.isclass))
        if self.name not in classes:
            raise InputError(
                f"{self.reference}: there is no class {self.name!r}; "
                + suggestion(self.name, classes)
            )
        return classes[self.name]

    def digest(self) -> str:
        """A hash of the file that defines the class."""
        path = getattr(self._import(), "__file__", None)
        return hashlib.sha256(Path(path).read_bytes() if path else b"").hexdigest()
