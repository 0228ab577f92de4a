"""A study's flags and its sheet, to the `quant` of each sample and the `quantmerge` of all."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from quantplug.choices.options import MergeOptions, QuantOptions, ReferenceOptions, StudyOptions
from quantplug.choices.request import Request, command_flags, plugin_flag_groups
from quantplug.pipeline.merge import KIND as COHORT_OUTPUT
from quantplug.sheets.samples import Kind, SheetSample
from quantplug.support.errors import QuantplugError

SAMPLES_FOLDER, COHORT_FOLDER, COHORT_FILE = "samples", "cohort", "cohort.h5"


def check_reference(options: StudyOptions, samples: Sequence[SheetSample]) -> None:
    """Each kind of sample needs its own files, and all must get the same transcripts, or they could not be merged."""
    kinds, sheet = {sample.kind for sample in samples}, options.samples
    has_reads = not all(kind.is_aligned for kind in kinds)
    if {Kind.ALIGNMENTS, Kind.GENOME_ALIGNMENTS} <= kinds:
        raise QuantplugError(
            f"{sheet}: it has both bam and genome_bam files, which take their transcripts from different sources. "
            "Give each kind a study of its own."
        )
    if Kind.ALIGNMENTS in kinds and not options.transcripts:
        raise QuantplugError(
            f"{sheet}: it has BAM files. Give -t, the FASTA that they were aligned to. If they were aligned to a "
            "genome, call their column genome_bam."
        )
    if Kind.GENOME_ALIGNMENTS not in kinds:
        if options.annotation:
            raise QuantplugError(f"{sheet}: it has no genome_bam files, which --annotation is for. Give --gtf.")
    elif bool(options.annotation) == bool(options.gtf):
        raise QuantplugError(
            f"{sheet}: it has genome_bam files. Give either --gtf or --annotation the GTF or GFF3 of their genome."
        )
    elif options.transcripts or (has_reads and not (options.genome or options.index)):
        raise QuantplugError(
            f"{sheet}: with genome_bam files, all samples take their transcripts from --genome and --gtf. "
            "Give those, and leave out -t."
        )


def sample_requests(study: Request[StudyOptions], samples: Sequence[SheetSample]) -> dict[str, Request[QuantOptions]]:
    options, flags = study.options, command_flags(QuantOptions, study.registry)
    common = {key: value for key, value in study.given.items() if key in flags}
    common["plugin"] = _plugin_files(study, for_cohort=False) or None
    kinds, requests = {sample.kind for sample in samples}, {}
    for sample in samples:
        given = common | _reference(options, sample.kind, kinds) | _inputs(sample)
        given["lib_type"] = options.lib_type if sample.lib_type == "A" else sample.lib_type
        given["output"] = options.output / SAMPLES_FOLDER / sample.name
        try:
            requests[sample.name] = Request(QuantOptions, given, study.registry)
        except QuantplugError as error:
            raise QuantplugError(f"{options.samples}, line {sample.line}: {error}") from None
    return requests


def _inputs(sample: SheetSample) -> dict[str, Any]:
    if sample.kind is Kind.PAIRS:
        return {"mates1": sample.files[0::2], "mates2": sample.files[1::2]}
    if sample.kind is Kind.SINGLE:
        return {"unmated_reads": sample.files}
    return {"alignments": sample.files, **({"ont": True} if sample.long_reads else {})}


def _reference(options: StudyOptions, kind: Kind, kinds: set[Kind]) -> dict[str, Any]:
    """Changes to the flags, where the sheet mixes reads and alignments. None leaves out a flag that is the others'."""
    annotation = options.annotation or options.gtf
    has_reads, has_alignments = (any(each.is_aligned == wanted for each in kinds) for wanted in (False, True))
    of_reads = dict.fromkeys(
        ["index", "decoys", "type", "ram_limit", "keep_duplicates", "no_clip"] if has_reads else []
    )
    if kind is Kind.GENOME_ALIGNMENTS:
        return of_reads | {"annotation": annotation, "gtf": None}
    if kind is Kind.ALIGNMENTS:
        return of_reads | ({"genome": None} if has_reads else {})
    if not has_alignments:
        return {}
    if options.index:
        return dict.fromkeys(["transcripts", "annotation", *ReferenceOptions.model_fields])
    # An aligned sample has every transcript at its full length, so the index must have that too.
    return {"annotation": None, "gtf": annotation, "keep_duplicates": True, "no_clip": True}


def cohort_request(study: Request[StudyOptions], folders: Sequence[Path], folder: Path) -> Request[MergeOptions]:
    keys = {flag.key for _, flags in plugin_flag_groups(MergeOptions, study.registry) for flag in flags}
    given = {key: value for key, value in study.given.items() if key in {*keys, "extra_cohort_output"}}
    given |= {"plugin": _plugin_files(study, for_cohort=True) or None, "tables": True}
    return Request(MergeOptions, {**given, "quants": folders, "output": folder / COHORT_FILE}, study.registry)


def _plugin_files(study: Request[StudyOptions], for_cohort: bool) -> list[Path]:
    """Those that only this step could use, so that it may warn if it does not. Both steps have all their plugins."""
    others = {entry.origin for entry in study.registry.entries if (entry.kind == COHORT_OUTPUT) != for_cohort}
    return [path for path in study.options.plugin if str(path) not in others]
