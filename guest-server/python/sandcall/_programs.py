"""From the code that the host sends to a function that can be called."""

from __future__ import annotations

import _ast
import binascii
import linecache
import sys
import time
from importlib.machinery import ModuleSpec
from importlib.util import decode_source
from types import ModuleType

from ._failures import CallFailure

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ._children import Setup

_LOCAL_CLOCK = (
    rb"\b(datetime|Timestamp)\.(now\(\)|today\(\)|fromtimestamp\([^,()]*\))(?!\.(astimezone|isoformat|strftime|date))"
)


class Program:
    """One module, run once, and the files beside it that it imports. As a context, it makes those importable."""

    def __init__(self, code_hash: str, code: dict[str, Any]) -> None:
        self._name = _module_name(code_hash)
        self._hash = code_hash
        self._code = code
        self._warned_of_naive = False
        self._siblings: dict[str, dict[str, str]] = code["siblings"]
        self._modules: dict[str, ModuleType] = {}
        self._shadowed: dict[str, ModuleType] = {}
        self._function: Callable[..., Any] | None = None

    def function(self) -> Callable[..., Any]:
        if self._function is None:
            self._function = self._load()
        return self._function

    def modules(self) -> list[ModuleType]:
        """The module, and the siblings that it has imported. Only for use during a call."""
        return [sys.modules[name] for name in (self._name, *self._sibling_names()) if name in sys.modules]

    def child_setup(self) -> Setup:
        return _make_importable, (self._hash, self._code)

    def warn_of_naive(self, moment: Any) -> None:
        """A datetime without a zone is read as UTC, which is wrong for one that came from the local clock."""
        if self._warned_of_naive or not (time.timezone or time.altzone):
            return
        import re

        self._warned_of_naive = True
        for file in (self._code, *self._siblings.values()):
            if found := re.search(_LOCAL_CLOCK, binascii.a2b_base64(file["base64"])):
                print(
                    f"sandcall: {moment} has no time zone, so it is read as UTC. If it comes from "
                    f"{found[0].decode(errors='replace')}, which gives local time, add .astimezone().",
                    file=sys.stderr,
                )
                return

    def forget(self) -> None:
        sys.modules.pop(self._name, None)

    def _load(self) -> Callable[..., Any]:
        filename = self._code["filename"]
        try:
            tree: Any = compile(_source_of(self._code), filename, "exec", _ast.PyCF_ONLY_AST, dont_inherit=True)
            compiled = compile(tree, filename, "exec", dont_inherit=True)
        except (SyntaxError, ValueError) as error:
            raise CallFailure("INVALID_ARGUMENT", _describe_syntax_error(error, filename)) from None
        names = [node.name for node in tree.body if isinstance(node, (_ast.FunctionDef, _ast.AsyncFunctionDef))]
        entry = self._code.get("entry") or (names[-1] if names else None)
        if entry is None:
            raise CallFailure(
                "INVALID_ARGUMENT", f"{filename} has no top-level def to call. Add one, or give an entry."
            )
        module = sys.modules[self._name] = ModuleType(self._name)
        module.__file__ = filename
        exec(compiled, module.__dict__)
        function: Callable[..., Any] | None = getattr(module, entry, None)
        if not callable(function):
            known = ", ".join(names) or "none"
            raise CallFailure("NOT_FOUND", f'{filename} has no function "{entry}". Its functions are: {known}.')
        return function

    # Two programs may each have a sibling of the same name, so siblings are in sys.modules only during a call.
    def __enter__(self) -> None:
        if self._siblings:
            self._shadowed = self._take_sibling_names()
            sys.modules.update(self._modules)
            sys.meta_path.insert(0, self)

    def __exit__(self, *_: object) -> None:
        if self._siblings:
            sys.meta_path.remove(self)
            self._modules = self._take_sibling_names()
            sys.modules.update(self._shadowed)

    def _sibling_names(self) -> list[str]:
        roots = {path.split("/")[0].removesuffix(".py") for path in self._siblings}
        return [name for name in list(sys.modules) if name.partition(".")[0] in roots] if roots else []

    def _take_sibling_names(self) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in self._sibling_names()}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        stem = name.replace(".", "/")
        is_package = any(sibling.startswith(f"{stem}/") for sibling in self._siblings)
        file = self._siblings.get(f"{stem}/__init__.py" if is_package else f"{stem}.py")
        if file is None and not is_package:
            return None
        loader: Any = self
        return ModuleSpec(
            name, loader, origin=file["filename"] if file else None, loader_state=file, is_package=is_package
        )

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        file = module.__spec__.loader_state if module.__spec__ else None
        if file:
            module.__file__ = file["filename"]
            exec(compile(_source_of(file), file["filename"], "exec", dont_inherit=True), module.__dict__)


def _module_name(code_hash: str) -> str:
    return f"sandboxed_{code_hash[:12]}"


def _make_importable(code_hash: str, code: dict[str, Any]) -> None:
    """Runs in a pool's child process, which imports the module and its siblings once it is sent one of their names."""
    files = {**code["siblings"], f"{_module_name(code_hash)}.py": code}
    sys.meta_path.insert(0, Program(code_hash, {**code, "siblings": files}))


def _source_of(file: dict[str, str]) -> bytes:
    """The file's bytes. Tracebacks and `inspect` are given its lines, since it is not on the guest's disk."""
    source = binascii.a2b_base64(file["base64"])
    try:
        lines = [f"{line}\n" for line in decode_source(source).split("\n")]
        linecache.cache[file["filename"]] = (len(source), None, lines, file["filename"])
    except (SyntaxError, ValueError):
        pass  # Compiling it reports the same fault, with its line.
    return source


def _describe_syntax_error(error: Exception, filename: str) -> str:
    if not isinstance(error, SyntaxError):
        return f"{filename} is not Python source: {error}"
    line = f"\n    {error.text.strip()}" if error.text else ""
    return f"{type(error).__name__} in {filename}, line {error.lineno}: {error.msg}{line}"
