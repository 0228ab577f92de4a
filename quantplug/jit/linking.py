"""Making a kernel's stored machine code callable, with LLVM alone.

numba wraps each kernel in a C function that takes Python's arguments. That one needs Python, the C library and
numba's few helpers in C, but none of numba's modules.
"""

import ctypes
import importlib.util
import sys
from collections.abc import Callable
from functools import cache, partial
from importlib.machinery import PathFinder
from typing import Any, NamedTuple

from llvmlite import binding as llvm

from quantplug.jit.versions import numba_folder

HELPERS = "numba._helperlib"
# From a closure and keywords, which are both unused, and a tuple of arguments. The GIL is held until it lets go.
WRAPPER = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)

_engines: list[Any] = []  # the code lives as long as they do


class MachineCode(NamedTuple):
    object_file: bytes
    wrapper: str  # the name of the function to call
    environment: str  # that of the variable for Python constants. It has none, but checks that the variable is set
    outside_symbols: list[str]


def link(code: MachineCode) -> Callable[[tuple[Any, ...]], Any] | None:
    """A function of a tuple of arguments, or None if this process lacks a symbol that the code needs."""
    # An engine for each kernel, since kernels from different processes may use one name for different things.
    empty = llvm.parse_assembly("")
    engine = llvm.create_mcjit_compiler(empty, _prepared_target().create_target_machine(jit=True))
    engine.remove_module(empty)  # compiling even that would take longer than all the rest
    if not all(map(llvm.address_of_symbol, code.outside_symbols)):
        return None  # LLVM would end the process
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    _engines.append(engine)
    ctypes.c_void_p.from_address(engine.get_global_value_address(code.environment)).value = id(None)
    return partial(_call, WRAPPER(engine.get_function_address(code.wrapper)))


def _call(wrapper: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return wrapper(None, arguments, None)


@cache
def _prepared_target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    helpers = sys.modules.get(HELPERS)
    if helpers is None and (spec := PathFinder.find_spec(HELPERS, [str(numba_folder())])):
        helpers = importlib.util.module_from_spec(spec)
        sys.modules.pop(HELPERS, None)  # numba's own import must not find it there, should that come
    for name, address in getattr(helpers, "c_helpers", {}).items():
        llvm.add_symbol(f"numba_{name}", address)
    return llvm.Target.from_triple(llvm.get_process_triple())
