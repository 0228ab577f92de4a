"""Flags, as they follow from pydantic fields and plugin descriptions."""

import re
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from quantplug.contracts.options import Options
from quantplug.contracts.plugins import FactorizationPlugin, IndexType, Plugin, SamplerPlugin


class Takes(Enum):
    NOTHING = auto()
    ONE = auto()
    MANY = auto()
    ONE_OR_NOTHING = auto()
    MANY_OR_NOTHING = auto()


@dataclass(frozen=True)
class Flag:
    key: str  # the Python keyword
    name: str  # the long flag, without its dashes
    takes: Takes
    help: str = ""
    short: str | None = None
    value_name: str = "VALUE"
    default: Any = None
    advanced: bool = False
    needs: tuple[str, ...] = ()  # this and the next three are as in `option`
    acts_on: tuple[str, ...] = ()
    gives: tuple[str, ...] = ()
    removes: tuple[str, ...] = ()


def keyword(flag: str) -> str:
    """`useVBOpt` gives `use_vb_opt`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|-", "_", flag).lower()


def option_flags(options: type[Options]) -> list[Flag]:
    flags = []
    for key, field in options.model_fields.items():
        spelling: dict[str, Any] = field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}
        name = spelling.get("flag") or re.sub(r"_(.)", lambda letter: letter[1].upper(), key)
        takes, value_name = _shape(field.annotation)
        default = None if field.is_required() else field.default
        short, is_advanced = spelling.get("short"), bool(spelling.get("advanced"))
        declared = {word: tuple(spelling.get(word, ())) for word in ("needs", "acts_on", "gives", "removes")}
        flags.append(
            Flag(key, name, takes, field.description or "", short, value_name, default, is_advanced, **declared)
        )
    return flags


def plugin_flags(plugin: Plugin | IndexType) -> list[Flag]:
    """Those that select it, and its options."""
    flags = []
    if isinstance(plugin, Plugin):
        seldom = isinstance(plugin, FactorizationPlugin)  # as is --factorization itself
        switches = {**plugin.switches, **getattr(plugin, "off_switches", {})}
        flags += [Flag(keyword(name), name, Takes.NOTHING, help, advanced=seldom) for name, help in switches.items()]
    if isinstance(plugin, SamplerPlugin) and (name := plugin.count_flag):
        flags.append(Flag(keyword(name), name, Takes.ONE, f"replicates by {plugin.summary}", value_name="N"))
    # Leaving out an option that selects the plugin leaves the plugin off, so its default would mislead.
    selecting = getattr(plugin, "selected_by", ())
    own = option_flags(plugin.options)
    return flags + [replace(flag, default=None) if flag.key in selecting else flag for flag in own]


def _shape(annotation: Any) -> tuple[Takes, str]:
    kinds = list(get_args(annotation)) if get_origin(annotation) in (Union, UnionType) else [annotation]
    values = [kind for kind in kinds if kind not in (bool, NoneType)]
    if not values:
        return Takes.NOTHING, ""
    kind, takes = values[0], Takes.ONE_OR_NOTHING if bool in kinds else Takes.ONE
    if get_origin(kind) in (tuple, list):
        kind, takes = get_args(kind)[0], Takes.MANY_OR_NOTHING if bool in kinds else Takes.MANY
    if get_origin(kind) is Literal:
        return takes, "|".join(map(str, get_args(kind)))
    return takes, {Path: "PATH", int: "N", float: "X"}.get(kind, "NAME")
