"""Vector stores into arrays of any unsigned type. They honour NUMBA_BOUNDSCHECK."""

from collections.abc import Callable
from typing import Any

from quantplug.jit.decorators import intrinsic
from quantplug.jit.intrinsics import CODE

MOVED = 32  # elements, by one `move_block`

move_block: Callable[[Any, int, int], None] = intrinsic(CODE, "move_block")  # all are loaded before any is stored
store_four: Callable[[Any, int, int], None] = intrinsic(CODE, "store_four")  # a word's four low bytes, one each
