"""Help pages, from the flags themselves."""

import textwrap
from collections.abc import Iterable, Sequence

from quantplug.choices.flags import Flag, Takes
from quantplug.choices.registry import KINDS, Registry

WIDTH, COLUMN = 100, 34
VALUE_SHAPES = {
    Takes.ONE: " {}",
    Takes.MANY: " {}…",
    Takes.ONE_OR_NOTHING: "[={}]",
    Takes.MANY_OR_NOTHING: " [{}…]",
}


def help_page(
    command: str, usage: str, summary: str, example: str, groups: Sequence[tuple[str, Sequence[Flag]]], everything: bool
) -> str:
    lines = [" ".join(filter(None, ["usage: quantplug", command, usage, "[OPTIONS]"])), "", summary]
    lines += ["", "example:", f"  quantplug {command} {example}"] if example else []
    shown: set[tuple[str, str]] = set()
    for title, flags in groups:
        fresh = [flag for flag in flags if (flag.name, flag.help) not in shown and (everything or not flag.advanced)]
        shown |= {(flag.name, flag.help) for flag in fresh}
        if fresh:
            lines += ["", f"{title}:", *map(_flag_help, fresh)]
    if any((flag.name, flag.help) not in shown for _, flags in groups for flag in flags):
        lines += ["", "--help-all lists the rest."]
    return "\n".join(lines)


def _flag_help(flag: Flag) -> str:
    spelling = f"{f'-{flag.short},' if flag.short else '   '} --{flag.name}"
    spelling += VALUE_SHAPES.get(flag.takes, "").format(flag.value_name)
    has_default = flag.default is not None and flag.default is not False and flag.default != ()
    return _entry(spelling, flag.help + (f" (default: {flag.default})" if has_default else ""))


def _entry(term: str, text: str) -> str:
    return (
        textwrap.fill(text or " ", WIDTH, initial_indent=f"  {term} ".ljust(COLUMN), subsequent_indent=" " * COLUMN)
        or f"  {term}"
    )


def overview(commands: Iterable[tuple[str, str]]) -> str:
    lines = [
        "usage: quantplug COMMAND [OPTIONS]",
        "",
        "Quantify transcripts from RNA-seq reads.",
        "",
        "commands:",
    ]
    lines += [f"  {name:<12}{summary}" for name, summary in commands]
    return "\n".join([*lines, "", "`quantplug COMMAND --help` describes one, and --version prints the version."])


def plugin_list(registry: Registry) -> str:
    lines = []
    for kind in KINDS:
        lines.append(f"{kind}s:")
        for entry in registry.of_kind(kind):
            origin = "" if entry.built_in else f" [{entry.origin} {entry.version}]"
            lines.append(f"  {entry.plugin.name:<15} {entry.plugin.summary}{origin}")
    if registry.problems:
        lines += ["not usable:", *(f"  {problem}" for problem in registry.problems)]
    return "\n".join(lines)
