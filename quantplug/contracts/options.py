"""Options are declared once, as pydantic fields. Flags, help and validation follow from them."""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Options(BaseModel):
    """A set of options. The field `vb_prior` is the flag `--vbPrior` and the keyword `vb_prior`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def option(
    default: Any,
    help: str,
    *,
    flag: str | None = None,
    short: str | None = None,
    advanced: bool = False,
    needs: Sequence[str] = (),
    acts_on: Sequence[str] = (),
    gives: Sequence[str] = (),
    removes: Sequence[str] = (),
    **limits: Any,
) -> Any:
    """A field of `Options`.

    `flag` replaces the long flag that the field's name gives, `short` adds a one-letter flag, and
    `advanced` moves it to `--help-all`. `limits` are pydantic's, such as `ge` and `le`.

    A run that lacks one of its `needs` refuses the option, and one that lacks what it `acts_on` warns that it
    has no effect. When it is set, the run has what it `gives`, and lacks what it `removes`.
    """
    spelling: dict[str, Any] = {"flag": flag, "short": short, "advanced": advanced}
    spelling |= {"needs": tuple(needs), "acts_on": tuple(acts_on), "gives": tuple(gives), "removes": tuple(removes)}
    return Field(default, description=help, json_schema_extra=spelling, **limits)
