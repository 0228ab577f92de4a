"""The subcommands: their flags, their help, and the function behind each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

from quantplug.choices import options
from quantplug.choices.flags import Flag, Takes, option_flags
from quantplug.choices.registry import Registry
from quantplug.choices.request import Request, plugin_flag_groups
from quantplug.cli import salmon_flags
from quantplug.cli.arguments import Parser
from quantplug.cli.help import help_page, plugin_list
from quantplug.contracts.options import Options
from quantplug.support.errors import QuantplugError, quoted
from quantplug.support.journal import Console


@dataclass(frozen=True)
class Command:
    usage: str
    summary: str
    options: type[Options]
    function: str = ""  # imported only to run it
    positional: str = ""


COMMANDS = {
    "index": Command(
        "-t FASTA -i DIR", "Build an index of transcripts.", options.IndexOptions, "pipeline.indexing.run_index"
    ),
    "quant": Command(
        "(-i DIR | -t FASTA) (-1 FILE… -2 FILE… | -r FILE… | -a FILE…) -o DIR",
        "Estimate abundances from reads or alignments.",
        options.QuantOptions,
        "pipeline.run.run_quant",
    ),
    "infer": Command(
        "quant.h5 -o DIR",
        "Estimate again from the classes of a result.",
        options.InferOptions,
        "pipeline.run.run_infer",
        "result",
    ),
    "export": Command(
        "quant.h5 -o DIR",
        "Write salmon's or kallisto's files from a result.",
        options.ExportCommandOptions,
        "pipeline.export.run_export",
        "result",
    ),
    "quantmerge": Command(
        "--quants DIR… -o FILE",
        "Merge samples into a table or a cohort file.",
        options.MergeOptions,
        "pipeline.merge.run_merge",
    ),
    "plugins": Command("", "List the installed plugins.", options.PluginListOptions),
}
HELP_FLAGS = [
    Flag("help", "help", Takes.NOTHING, short="h"),
    Flag("help_all", "help-all", Takes.NOTHING),
    Flag("help_all", "help-reads", Takes.NOTHING),
    Flag("help_all", "help-alignment", Takes.NOTHING),
    Flag("no_version_check", "no-version-check", Takes.NOTHING),
]


def run_command(name: str, words: Sequence[str]) -> None:
    if name not in COMMANDS:
        raise QuantplugError(f"there is no command {quoted(name)}. Choose from {', '.join(COMMANDS)}.")
    command = COMMANDS[name]
    registry = Registry(_plugin_files(words))
    groups = _flag_groups(command, registry)
    try:
        given, loose = _parser(name, groups, registry).parse(words)
    except QuantplugError as error:  # the flag may be that of a plugin that did not load
        raise QuantplugError(" ".join([str(error), *registry.problems])) from None
    given.pop("no_version_check", None)

    if given.get("help") or given.get("help_all") or not (words or name == "plugins"):
        print(help_page(f"{name} {command.usage} [OPTIONS]", command.summary, groups, "help_all" in given))
        return
    if command.positional:
        if not loose:
            raise QuantplugError(f"{name} has no result to read. Use `quantplug {name} {command.usage}`.")
        given[command.positional] = loose.pop(0)
    if loose:
        raise QuantplugError(f"{quoted(loose[0])} belongs to no flag. Quote a path that has spaces, or see --help.")
    if name == "plugins":
        print(plugin_list(registry))
        return
    notices = salmon_flags.take_foreign(name, given)
    request = Request(command.options, given, registry)
    request.notices += notices
    module, _, function = command.function.rpartition(".")
    with Console(quiet=bool(given.get("quiet"))):
        getattr(import_module(f"quantplug.{module}"), function)(request)


def _plugin_files(words: Sequence[str]) -> list[Path]:
    """Read ahead of the rest, since these files bring flags of their own."""
    files, taking = [], False
    for word in words:
        if word.startswith("-"):
            name, _, attached = word.partition("=")
            taking, word = len(name) > 3 and "--plugin".startswith(name), attached
        if taking and word:
            files.append(Path(word))
    return files


def _flag_groups(command: Command, registry: Registry) -> list[tuple[str, list[Flag]]]:
    own = [flag for flag in option_flags(command.options) if flag.key != command.positional]
    shorts = [flag.short for flag in own]
    # A letter that two flags share goes to the later, as -d does to --dumpEqWeights in quant.
    own = [replace(flag, short=None) if flag.short in shorts[at + 1 :] else flag for at, flag in enumerate(own)]
    if command.options is options.QuantOptions:
        on_the_fly = options.ReferenceOptions.model_fields
        own = [replace(flag, advanced=True, short=None) if flag.key in on_the_fly else flag for flag in own]
    first = (
        "transcripts",
        "index",
        "lib_type",
        "mates1",
        "mates2",
        "unmated_reads",
        "interleaved",
        "alignments",
        "output",
    )
    own.sort(key=lambda flag: first.index(flag.key) if flag.key in first else len(first))
    plugins = [
        (f"{entry.kind} {entry.plugin.name}", flags) for entry, flags in plugin_flag_groups(command.options, registry)
    ]
    return [("options", own), *plugins]


def _parser(name: str, groups: list[tuple[str, list[Flag]]], registry: Registry) -> Parser:
    own = {flag.key: flag for flag in groups[0][1]}
    aliases = [replace(own[key], name=alias, short=None) for alias, key in salmon_flags.ALIASES.get(name, {}).items()]
    fixed = [*own.values(), *aliases, *HELP_FLAGS]
    built_in = {flag.name for flag in fixed + salmon_flags.foreign_flags(name)}
    built_in |= {flag.name for entry in registry.entries if entry.built_in for flag in entry.flags()}
    ours = salmon_flags.NOT_SALMONS_IN_INDEX if name == "index" else salmon_flags.NOT_SALMONS
    added = [flag for _, flags in groups[1:] for flag in flags]
    return Parser(name, [*fixed, *added, *salmon_flags.foreign_flags(name)], [built_in - ours, built_in])
