"""What the compiler cannot know of a kernel's branches."""

from collections.abc import Callable
from typing import Any

from quantplug.api import intrinsic
from quantplug_builtin.mappers.quasi.lanes import CODE

# Both return the truth itself. The compiler then lays out the code and gives out the registers for the usual case.
likely: Callable[[Any], bool] = intrinsic(CODE, "likely")
unlikely: Callable[[Any], bool] = intrinsic(CODE, "unlikely")
