"""Stand-ins for numba's functions, which import numba only when something has to be compiled.

Importing numba and setting it up would take a third of a small run. numba asks any object for its `_numba_type_`, so
a kernel may call a stand-in as it would the real thing.
"""

from functools import update_wrapper
from importlib import import_module
from types import FunctionType
from typing import Any

COMPILER = "quantplug.jit.compiler"


class Compilable:
    """A function for numba to compile. What it lacks, it takes from numba's dispatcher."""

    def __init__(self, function: FunctionType, **options: bool) -> None:
        self.py_func, self.targetoptions = function, options
        update_wrapper(self, function)

    @property
    def dispatcher(self) -> Any:
        if "_dispatcher" not in vars(self):  # of two threads that get here at once, the first is heeded
            vars(self).setdefault("_dispatcher", import_module(COMPILER).dispatcher(self.py_func, self.targetoptions))
        return vars(self)["_dispatcher"]

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.dispatcher(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") and name != "_numba_type_":
            raise AttributeError(name)
        return getattr(self.dispatcher, name)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


class Intrinsic:
    """An operation whose code the function `name` of a `module` writes."""

    def __init__(self, module: str, name: str, declared_in: str) -> None:
        self.module, self.name, self.declared_in = module, name, declared_in

    @property
    def _numba_type_(self) -> Any:
        return import_module(COMPILER).intrinsic_type(getattr(import_module(self.module), self.name))

    def __call__(self, *arguments: Any) -> Any:
        raise NotImplementedError(f"{self.name} works only inside a kernel")
