"""The subcommands: their flags, their help, and the function behind each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from quantplug.choices import options
from quantplug.choices.flags import Flag, Takes, option_flags
from quantplug.choices.registry import Registry
from quantplug.choices.request import Request, plugin_flag_groups
from quantplug.cli import salmon_flags
from quantplug.cli.abbreviations import flags_by_age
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
    positional: str = ""  # the option that a word without a flag sets
    example: str = ""
    subject: str = ""  # the option that the first such word sets; `positional` then takes all the others


COMMANDS = {
    "index": Command(
        "-t FASTA -i DIR",
        "Build an index of transcripts.",
        options.IndexOptions,
        "pipeline.indexing.run_index",
        example="-t transcripts.fa.gz --genome genome.fa.gz -i index",
    ),
    "quant": Command(
        "(-i DIR | -t FASTA) (-1 FILE… -2 FILE… | -r FILE… | -a FILE…) -o DIR",
        "Estimate abundances from reads or alignments.",
        options.QuantOptions,
        "pipeline.run.run_quant",
        example="-i index -1 lane1_R1.fq.gz lane2_R1.fq.gz -2 lane1_R2.fq.gz lane2_R2.fq.gz -o sample",
    ),
    "study": Command(
        "--samples SHEET (-i DIR | -t FASTA) -o DIR",
        "Quantify all the samples of a sheet, and merge them.",
        options.StudyOptions,
        "studies.run.run_study",
        example="--samples samples.csv -i index --gcBias -o study",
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
    "explain": Command(
        "GENE RESULT… -o FILE.html",
        "Show the evidence behind a gene's numbers, as a page.",
        options.ExplainOptions,
        "explaining.command.run_explain",
        "results",
        example="TP53 study -o TP53.html",
        subject="gene",
    ),
    "quantmerge": Command(
        "--quants DIR… -o FILE",
        "Merge samples into a table or a cohort file.",
        options.MergeOptions,
        "pipeline.merge.run_merge",
    ),
    "compile": Command(
        "",
        "Compile all kernels now, for an image or a shared installation.",
        options.CompileOptions,
        "cli.compile.run_compile",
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
NO_PROGRESS = Flag("no_progress", "no-progress", Takes.NOTHING, "show no progress", advanced=True)
INPUTS_AND_OUTPUT = (  # they lead the help page
    "samples", "transcripts", "index", "lib_type", "mates1", "mates2", "unmated_reads", "interleaved", "alignments",
    "output",
)  # fmt: skip


@dataclass(frozen=True)
class Job:
    command: Command
    request: Request[Any]
    shows_progress: bool

    def run(self) -> None:
        module, _, function = self.command.function.rpartition(".")
        getattr(import_module(f"quantplug.{module}"), function)(self.request)


def run_command(name: str, words: Sequence[str], quiet: bool = False) -> None:
    job = parse_command(name, words)
    if isinstance(job, str):
        print(job)
        return
    with Console(quiet=quiet or job.request.options.quiet, progress=job.shows_progress):
        job.run()


def parse_command(name: str, words: Sequence[str]) -> Job | str:
    """The work that the words ask for, or the page to print."""
    if name in salmon_flags.FOREIGN_COMMANDS:
        raise QuantplugError(f"there is no command {name}: {salmon_flags.FOREIGN_COMMANDS[name]}.")
    if name not in COMMANDS:
        raise QuantplugError(f"there is no command {quoted(name)}. Choose from {', '.join(COMMANDS)}.")
    command = COMMANDS[name]
    registry = Registry(path for path in _plugin_files(words) if not (command.positional and _is_result(path)))
    groups = _flag_groups(command, registry)
    try:
        given, loose = _parser(name, groups, registry).parse(words)
    except QuantplugError as error:  # the flag may be that of a plugin that did not load
        raise QuantplugError(" ".join([str(error), *registry.problems])) from None
    given.pop("no_version_check", None)

    if given.get("help") or given.get("help_all") or (command.usage and not words):
        return help_page(name, command.usage, command.summary, command.example, groups, "help_all" in given)
    if command.subject:
        if len(loose) < 2:
            raise QuantplugError(
                f"{name} needs a {command.subject} and a result. Use `quantplug {name} {command.usage}`."
            )
        given[command.subject], *given[command.positional] = loose
        loose = []
    elif command.positional:
        if not (result := loose.pop(0) if loose else _take_result_from_list(given)):
            raise QuantplugError(f"{name} has no result to read. Use `quantplug {name} {command.usage}`.")
        given[command.positional] = result
        loose += [word for word in given.get("plugin", ()) if _is_result(Path(word))]
    if loose:
        raise QuantplugError(f"{quoted(loose[0])} belongs to no flag. Quote a path that has spaces, or see --help.")
    if name == "plugins":
        return plugin_list(registry)
    notices = salmon_flags.take_foreign(_salmon_command(name), given)
    progress = not given.pop(NO_PROGRESS.key, False)
    request = Request(command.options, given, registry)
    request.notices += notices
    return Job(command, request, progress)


def _salmon_command(name: str) -> str:
    """The command whose flags of salmon's are taken."""
    return "quant" if name == "study" else name


def _is_result(path: Path) -> bool:
    return path.is_dir() or (path.suffix == ".h5" and path.exists())


def _take_result_from_list(given: dict[str, Any]) -> str | None:
    """In `--plugin mine.py quant.h5`, the flag's list has swallowed the result."""
    for words in given.values():
        if isinstance(words, list) and len(words) > 1 and _is_result(Path(words[-1])):
            return str(words.pop())
    return None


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
    own = [flag for flag in option_flags(command.options) if flag.key not in (command.positional, command.subject)]
    if (study := options.StudyOptions) is command.options:
        own = [flag for flag in own if flag.key not in (*study.FROM_SHEET, *study.NOT_FOR_STUDIES)]
    shorts = [flag.short for flag in own]
    # A letter that two flags share goes to the later, as -d does to --dumpEqWeights in quant.
    own = [replace(flag, short=None) if flag.short in shorts[at + 1 :] else flag for at, flag in enumerate(own)]
    if issubclass(command.options, options.QuantOptions):
        on_the_fly = options.ReferenceOptions.model_fields
        own = [replace(flag, advanced=True, short=None) if flag.key in on_the_fly else flag for flag in own]
        own.append(NO_PROGRESS)
    order = {key: rank for rank, key in enumerate(INPUTS_AND_OUTPUT)}
    own.sort(key=lambda flag: order.get(flag.key, len(order)))
    groups = [("options", own)]
    for entry, flags in plugin_flag_groups(command.options, registry):
        if issubclass(command.options, options.QuantOptions):  # it builds an index only on the fly, which is seldom
            index = getattr(entry.plugin, "index", None)
            for_index = index.options.model_fields if index else ()
            flags = [
                replace(flag, advanced=True) if entry.kind == "target" or flag.key in for_index else flag
                for flag in flags
            ]
        groups.append((f"{entry.kind} {entry.plugin.name}", flags))
    return groups


def _parser(name: str, groups: list[tuple[str, list[Flag]]], registry: Registry) -> Parser:
    own, as_for = {flag.key: flag for flag in groups[0][1]}, _salmon_command(name)
    aliases = [replace(own[key], name=alias, short=None) for alias, key in salmon_flags.ALIASES.get(as_for, {}).items()]
    fixed = [*own.values(), *aliases, *HELP_FLAGS]
    built_in = {flag.name for flag in fixed + salmon_flags.foreign_flags(as_for)}
    built_in |= {flag.name for entry in registry.entries if entry.built_in for flag in entry.flags()}
    added = [flag for _, flags in groups[1:] for flag in flags]
    return Parser(name, [*fixed, *added, *salmon_flags.foreign_flags(as_for)], [*flags_by_age(name), built_in])
