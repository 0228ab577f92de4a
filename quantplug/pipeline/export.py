"""`quantplug export`: a run's files again, from its `quant.h5`."""

import json
import logging
import shutil
from contextlib import nullcontext, suppress
from pathlib import Path

from quantplug.choices.options import ExportCommandOptions, ExportOptions
from quantplug.choices.request import Request
from quantplug.exports.kallisto import KALLISTO_FILE
from quantplug.exports.salmon_files import GENES_FILE, QUANT_FILE, SEALS, earlier_files
from quantplug.pipeline.publish import choose_outputs, files_of, store_outputs, write_files
from quantplug.pipeline.stored import stored_provisions
from quantplug.results.result import RESULT_FILE, Result, open_result
from quantplug.support.errors import QuantplugError, quoted
from quantplug.support.journal import Journal
from quantplug.support.staging import staging

log = logging.getLogger("quantplug")

CLASSES_FILE = "eq_classes.txt.gz"


def _holds_another_run(folder: Path, result: Result) -> bool:
    if not (folder / "cmd_info.json").exists():
        return False
    for path in folder.glob("*/meta_info.json"):
        with suppress(ValueError, KeyError, TypeError):
            meta = json.loads(path.read_bytes())
            if all(meta[key] == result.info[key] for key in ("start_time", "end_time")):
                return bool(meta["num_mapped"] != result.info["fates"]["assigned"])
    return True


def run_export(request: Request[ExportCommandOptions]) -> Path:
    options = request.options
    wanted = {Path(name).name for name in options.files}
    if wanted and (options.dump_eq or options.dump_eq_weights):
        wanted.add(CLASSES_FILE)
    if wanted and not wanted & {QUANT_FILE, GENES_FILE}:
        request.set_aside("sig_digits")
    with Journal() as journal, open_result(options.result) as result, staging(options.output) as stage:
        in_place = _is_in_place(options.output, result, bool(wanted))
        style = _style(options, result, CLASSES_FILE in wanted)
        has = stored_provisions(result)
        if not result.info["estimated"]:
            has.remove(["estimates"], f"{result.path} has none, because of --skipQuant")
        named = ("kallisto",) if KALLISTO_FILE in wanted else ()
        outputs = choose_outputs(request, has, style, stage, named, with_defaults=False)
        request.report_unused()

        path = result.path
        if any(output.entry.plugin.stored for output in outputs):  # they go into a copy, which joins the files
            path = (stage.scratch if wanted else stage.folder) / RESULT_FILE
            shutil.copyfile(result.path, path)
            store_outputs(path, outputs, journal)
        with Result(path) if path != result.path else nullcontext(result) as source:
            files = files_of(source, outputs)
            available = list(dict.fromkeys([*(Path(name).name for name in files), KALLISTO_FILE]))
            if missing := sorted(wanted - set(available)):
                raise QuantplugError(
                    f"{result.path}: it has no {quoted(missing[0])}. Choose from {', '.join(available)}."
                )
            chosen = wanted | {KALLISTO_FILE} if wanted else set(available)
            write_files(stage.folder, {name: made for name, made in files.items() if Path(name).name in chosen})
        if in_place or wanted:
            stage.replace_files()
        else:
            stage.replace_run(SEALS, earlier_files(options.output, style.aux_dir))
    log.info("Exported to %s.", options.output)
    return options.output


def _is_in_place(folder: Path, result: Result, adds_files: bool) -> bool:
    """Whether the folder is the result's own. It refuses to mix the files of two runs."""
    neighbour = folder / RESULT_FILE
    in_place = neighbour.exists() and neighbour.samefile(result.path)
    if neighbour.exists() and not in_place:
        raise QuantplugError(f"{folder}: it holds another run's {RESULT_FILE}. Name another folder.")
    if adds_files and not in_place and _holds_another_run(folder, result):
        raise QuantplugError(f"{folder}: it holds another run's files. Name another folder.")
    return in_place


def _style(options: ExportCommandOptions, result: Result, dumps_classes: bool) -> ExportOptions:
    """The run's own way of writing, but for what is asked now."""
    settings = {key: result.info["options"][key] for key in ExportOptions.model_fields}
    settings |= options.model_dump(include=options.model_fields_set & settings.keys())
    settings["dump_eq"] |= dumps_classes
    return ExportOptions(**settings)
