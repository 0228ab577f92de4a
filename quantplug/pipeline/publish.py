"""The last step of a run: estimates → `quant.h5` → outputs, such as `quant.sf` and the report."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from isal import igzip

from quantplug.choices.checked_stages import CheckedOutput
from quantplug.choices.needs import Provisions
from quantplug.choices.options import EstimateOptions, ExportOptions
from quantplug.choices.request import Request
from quantplug.contracts.outputs import Content, OutputSetup, Published
from quantplug.exports.salmon_files import SEALS, earlier_files
from quantplug.results.result import RESULT_FILE, Result
from quantplug.results.writer import Contents, add_outputs, write_result
from quantplug.support.errors import QuantplugError, quoted
from quantplug.support.journal import Journal
from quantplug.support.staging import Stage
from quantplug.support.threads import parallel_each

log = logging.getLogger("quantplug")

ALWAYS = ("salmon", "report")


def choose_outputs(
    request: Request[Any],
    has: Provisions,
    style: ExportOptions,
    stage: Stage,
    named: tuple[str, ...] = (),
    with_defaults: bool = True,
) -> list[CheckedOutput]:
    """`with_defaults` is False for an export, since the result has what its default outputs stored."""
    setup = OutputSetup(style.aux_dir, style.sig_digits, style.dump_eq, style.dump_eq_weights, stage.scratch)
    names = (*ALWAYS, *named, *request.options.extra_output)
    asked = request.asked_for("output", names)
    return [
        CheckedOutput(choice, setup)
        for choice in request.choose_optional("output", names, has)
        if with_defaults or choice.entry in asked or not choice.entry.plugin.stored
    ]


def publish(
    contents: Contents,
    outputs: Sequence[CheckedOutput],
    request: Request[Any],
    stage: Stage,
    journal: Journal,
    spared: Sequence[Path] = (),
) -> None:
    options: EstimateOptions = request.options
    path = stage.folder / RESULT_FILE
    write_result(path, contents, journal)
    if not contents.info["errors"]:
        store_outputs(path, outputs, journal)
    with Result(path) as result:
        write_files(stage.folder, files_of(result, outputs), request.threads)
    stage.replace_run(SEALS, earlier_files(options.output, options.aux_dir), options.input_files, spared)
    if not contents.info["errors"]:
        log.info("Results are in %s.", options.output)


def store_outputs(path: Path, outputs: Sequence[CheckedOutput], journal: Journal) -> None:
    """Run the outputs that are kept in the result, so that it can be exported later without their plugins."""
    if not (stored := [output for output in outputs if output.entry.plugin.stored]):
        return
    earlier_warnings = len(journal.warnings)
    made = {}
    with Result(path) as result:
        for output in stored:  # each sees what the earlier ones made
            name = output.entry.plugin.name
            made[name] = result.outputs[name] = _in_memory(output.publish(result))
    add_outputs(path, made, [output.choice.record() for output in stored], journal.warnings[earlier_warnings:])


def files_of(result: Result, outputs: Sequence[CheckedOutput]) -> dict[str, Content]:
    """The files of the stored outputs and of the others, by their place in the output folder."""
    made = {output.entry.plugin.name: output.publish(result) for output in outputs if not output.entry.plugin.stored}
    files: dict[str, Content] = {}
    owners = dict.fromkeys([RESULT_FILE], "quantplug itself")
    for name, published in [*made.items(), *result.outputs.items()]:
        if taken := sorted(published.files.keys() & owners.keys()):
            raise QuantplugError(
                f"the output {name!r} and {owners[taken[0]]} both write {quoted(taken[0])}. "
                "Mend the plugin, or run without it."
            )
        owners |= dict.fromkeys(published.files, f"the output {name!r}")
        files |= published.files
    return files


def write_files(folder: Path, contents: Mapping[str, Content], threads: int = 1) -> None:
    def write(name: str) -> None:
        path, pieces = folder / name, _pieces(contents[name])
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            if name.endswith(".gz"):
                with igzip.IGzipFile("", "wb", 1, file, mtime=0) as compressed:  # type: ignore[no-untyped-call]
                    compressed.writelines(pieces)
            else:
                file.writelines(pieces)

    parallel_each(write, contents, threads)


def _pieces(content: Content) -> Iterable[bytes]:
    return [content] if isinstance(content, bytes) else content()


def _in_memory(published: Published) -> Published:
    return replace(published, files={name: b"".join(_pieces(content)) for name, content in published.files.items()})
