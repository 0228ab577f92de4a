"""Options are declared once, as pydantic fields. Flags, help and validation follow from them."""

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
    **limits: Any,
) -> Any:
    """A field of `Options`.

    `flag` replaces the long flag that the field's name gives, `short` adds a one-letter flag, and
    `advanced` moves it to `--help-all`. `limits` are pydantic's, such as `ge` and `le`.
    """
    spelling: dict[str, Any] = {"flag": flag, "short": short, "advanced": advanced}
    return Field(default, description=help, json_schema_extra=spelling, **limits)
