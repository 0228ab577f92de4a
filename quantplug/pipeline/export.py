"""`quantplug export`: a run's files again, from its `quant.h5`."""

import json
import logging
from contextlib import suppress
from pathlib import Path

from quantplug.choices.options import ExportCommandOptions, ExportOptions
from quantplug.choices.request import Request
from quantplug.exports.kallisto import write_abundance
from quantplug.exports.salmon_files import KALLISTO_FILE, QUANT_FILE, SEALS, earlier_files, export_contents, write_files
from quantplug.results.result import RESULT_FILE, Result, open_result
from quantplug.support.errors import QuantplugError, quoted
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
    if wanted and QUANT_FILE not in wanted:
        request.set_aside("sig_digits")
    request.report_unused()
    with open_result(options.result) as result, staging(options.output) as stage:
        neighbour = options.output / RESULT_FILE
        in_place = neighbour.exists() and neighbour.samefile(result.path)
        if neighbour.exists() and not in_place:
            raise QuantplugError(f"{options.output}: it holds another run's {RESULT_FILE}. Name another folder.")
        if wanted and not in_place and _holds_another_run(options.output, result):
            raise QuantplugError(f"{options.output}: it holds another run's files. Name another folder.")
        # The run's own way of writing, but for what is asked now.
        settings = {key: result.info["options"][key] for key in ExportOptions.model_fields}
        settings |= options.model_dump(include=options.model_fields_set & settings.keys())
        settings["dump_eq"] |= CLASSES_FILE in wanted
        style = ExportOptions(**settings)

        contents = export_contents(result, style)
        available = [*(Path(name).name for name in contents), KALLISTO_FILE]
        if missing := sorted(wanted - set(available)):
            raise QuantplugError(f"{result.path}: it has no {quoted(missing[0])}. Choose from {', '.join(available)}.")
        write_files(
            stage.folder, {name: made for name, made in contents.items() if not wanted or Path(name).name in wanted}
        )
        if options.kallisto or KALLISTO_FILE in wanted:
            write_abundance(stage.folder / KALLISTO_FILE, result)
        if in_place or wanted:
            stage.replace_files()
        else:
            stage.replace_run(SEALS, earlier_files(options.output, style.aux_dir))
    log.info("Exported to %s.", options.output)
    return options.output
