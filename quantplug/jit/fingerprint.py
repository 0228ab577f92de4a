"""A digest of everything that a kernel's machine code is made from.

It follows the names that the kernel uses, through helpers and constants in any file. So a change to
one of them recompiles the kernels that use it, and no others.
"""

import enum
import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

from quantplug.jit.deferred import Intrinsic

# Their versions stand for their content.
LIBRARIES = {"builtins", "math", "numba", "numpy"}


@cache
def fingerprint(function: FunctionType) -> str:
    return hashlib.sha256("\0".join(_describe(function, (), set())).encode()).hexdigest()


def _describe(value: object, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    """Text that changes when `value` does. `names` are the attributes that its user may take from it."""
    if hasattr(value, "py_func"):
        yield repr(sorted(getattr(value, "targetoptions", {}).items()))
        value = value.py_func
    if isinstance(value, Intrinsic):  # its code is written by ordinary Python
        yield f"{value.name}{source_digest(value.module)}{source_digest(value.declared_in)}"
    elif hasattr(value, "_defn"):  # the same, made with numba itself
        yield source_digest(value._defn.__module__)
    elif isinstance(value, FunctionType):
        yield value.__qualname__
        if value not in seen and value.__module__.partition(".")[0] not in LIBRARIES:
            seen.add(value)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            yield from _describe((value.__defaults__, *cells), value.__code__.co_names, seen)
            yield from _describe_code(value.__code__, value.__globals__, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in LIBRARIES and (value, names) not in seen:
            seen.add((value, names))
            yield from _describe(tuple(getattr(value, name, None) for name in names), names, seen)
    elif isinstance(value, enum.EnumMeta):
        yield repr(dict(value.__members__))
    elif isinstance(value, tuple):
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif inspect.isclass(value):
        yield f"{value.__qualname__}{getattr(value, '_fields', '')}"
    else:
        yield repr(value)


def _describe_code(code: CodeType, scope: dict[str, object], seen: set[object]) -> Iterator[str]:
    yield f"{code.co_code.hex()}{code.co_names}{code.co_varnames}"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe_code(constant, scope, seen)
        else:
            yield repr(constant)
    for name in code.co_names:
        if name in scope:
            yield from _describe(scope[name], code.co_names, seen)


@cache
def source_digest(module: str) -> str:
    """The module need not be imported."""
    spec = None if module in sys.modules else importlib.util.find_spec(module)
    return hashlib.sha256(Path(str(spec.origin if spec else sys.modules[module].__file__)).read_bytes()).hexdigest()
