"""The only place that calls `numba.njit`. It is imported only to compile."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from quantplug.jit.linking import MachineCode
from quantplug.jit.versions import is_tested_numba

SETTINGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# In LLVM's text: a function or a variable from outside, and a use of the variable for a function's Python constants.
OUTSIDE_SYMBOL = re.compile(r'^(?:declare [^@\n]*@"?([^"(\n]+)"?\(|@"?([^" \n]+)"? = external )', re.MULTILINE)
USED_ENVIRONMENT = re.compile(r'[ (]@"?(_ZN08NumbaEnv[^", )\n]+)')

if is_tested_numba():
    from quantplug.jit.pipeline import KernelCompiler

    SETTINGS["pipeline_class"] = KernelCompiler


def dispatcher(function: Callable[..., Any], options: Mapping[str, bool]) -> Any:
    return numba.njit(**SETTINGS, **options)(function)


@cache
def intrinsic_type(definition: Callable[..., Any]) -> Any:
    made = _made_intrinsic(definition)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(made)


_made_intrinsic = cache(intrinsic)  # numba forgets an intrinsic that nothing refers to


def machine_code(kernel: Any, arguments: tuple[Any, ...]) -> MachineCode | None:
    """Compile a dispatcher for these arguments. None if the code needs objects of this process."""
    signature = tuple(map(numba.typeof, arguments))
    kernel.compile(signature)
    compiled = kernel.overloads[signature]
    text, environment = compiled.library.get_llvm_str(), compiled.fndesc.env_name
    if compiled.library.has_dynamic_globals or compiled.environment.consts:
        return None
    if set(USED_ENVIRONMENT.findall(text)) != {environment}:
        return None
    outside = [function or variable for function, variable in OUTSIDE_SYMBOL.findall(text)]
    return MachineCode(
        compiled.library._get_compiled_object(),
        compiled.fndesc.llvm_cpython_wrapper_name,
        environment,
        [name for name in outside if not name.startswith("llvm.")],
    )


def use_own_cache(kernel: Any, folder: Path) -> None:
    """Let numba cache a dispatcher itself. It takes the folder from its settings, at this moment."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        kernel.enable_caching()
    finally:
        numba.config.CACHE_DIR = usual
