"""`quantplug compile`: fill the kernel cache, by running every installed part on a made-up sample."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from quantplug.choices.options import CompileOptions
from quantplug.choices.registry import Entry
from quantplug.choices.request import Request
from quantplug.cli.commands import Job, parse_command
from quantplug.cli.compile_sample import write_sample
from quantplug.jit.folders import cache_folders, is_usable
from quantplug.mappings.mismatches import compile_mismatches
from quantplug.reads.gzip.plain import compile_inflating
from quantplug.support.errors import QuantplugError

log = logging.getLogger("quantplug")

# In these commands, @ stands for the sample's folder.
PAIRS = "-1 @1.fa.gz -2 @2.fa.gz"
ANNOTATED = "--genome @genome.fa --gtf @genes.gtf"
GENOME_ALIGNMENTS = "-a @genome.sam --annotation @genes.gtf"
CROWD = "-t @crowd.fa -r @crowd.fa"
ALL_BIAS = "--seqBias --gcBias --posBias"
BUILT_IN_RUNS = {
    "the index": [
        "index -t @transcripts.fa -i @plain",
        "index -t @transcripts.fa --genome @repeats.fa -i @decoyed",
        f"index {ANNOTATED} -i @annotated",
    ],
    "pairs": [
        f"quant -i @plain {PAIRS} -r @unpaired.fa -g @genes.gtf --writeMappings=@mapped.sam --writeUnmappedNames -d",
        f"quant -i @annotated {PAIRS} --recoverOrphans --writeOrphanLinks",
    ],
    "single reads": ["quant -i @plain -r @1.fa.gz", f"quant {CROWD} --optimizer em"],
    "bias models and replicates": [
        f"quant -i @plain {PAIRS} {ALL_BIAS} --numBootstraps 2",
        f"quant -i @annotated -r @1.fa.gz --sketch {ALL_BIAS} --numGibbsSamples 2",
    ],
    "the other mappers": [
        f"quant -t @transcripts.fa --type fmd {PAIRS} --writeMappings=@mapped.bam",
        f"quant -t @transcripts.fa --type kmer {PAIRS}",
        f"quant {CROWD} --type kmer",
    ],
    "alignments": [
        "quant -t @transcripts.fa -a @mapped.bam --sampleOut --sampleUnaligned",
        "quant -t @crowd.fa -a @crowd.sam",
        "quant -t @marked.fa -a @marked.sam --umi name --hardFilter",
        "quant -t @long.fa -a @long.sam --ont --sampleOut --minAssignedFrags 0",
        f"quant {GENOME_ALIGNMENTS} --genome @genome.fa",
        f"quant {GENOME_ALIGNMENTS} --ont",
    ],
}
# Of built-in plugins.
NEEDED_OPTIONS = {"umi": "--umi 6", "deduplicate": "--umi 6", "prior": "--genePrior", "tips": "--posBias"}
FLAG_OF_KIND = {
    "target": "--extraTargets",
    "read filter": "--readFilter",
    "mapper": "--mapper",
    "hit model": "--hitModel",
    "factorization": "--factorization",
    "term": "--term",
    "target model": "--targetModel",
    "bias model": "--bias",
    "optimizer": "--optimizer",
    "sampler": "--numReplicates 2 --sampler",
    "output": "--extraOutput",
}


def run_compile(request: Request[CompileOptions]) -> None:
    if not (cache := next(filter(is_usable, cache_folders()), None)):
        raise QuantplugError("no folder takes the kernels. Set QUANTPLUG_CACHE_DIR to one that only you can write to.")
    plugin_files = [f"--plugin={path}" for path in request.options.plugin]
    with tempfile.TemporaryDirectory() as folder:
        write_sample(Path(folder))
        for subject, commands in BUILT_IN_RUNS.items():
            log.info("Compiling for %s.", subject)
            for command in commands:
                _run(command, Path(folder), plugin_files)
        log.info("Compiling for inflating on several threads, and for finding mismatches.")
        compile_inflating()
        compile_mismatches()
        log.info("Compiling for each plugin.")
        for entry in request.registry.entries:
            try:
                for command in _runs_of(entry):
                    _run(command, Path(folder), plugin_files)
            except QuantplugError as error:
                log.info("Skipped %s, which will compile in its first run: %s", entry, error)
    log.info("The kernels are in %s.", cache)


def _runs_of(entry: Entry) -> list[str]:
    if entry.kind == "cohort output":
        merge = f"quantmerge --quants @output -o @cohort.h5 --extraCohortOutput {entry.plugin.name}"
        return [f"quant -i @annotated {PAIRS}", merge]
    choice = f"{FLAG_OF_KIND[entry.kind]} {entry.plugin.name}"
    choice += f" {NEEDED_OPTIONS.get(entry.plugin.name, '')}" if entry.built_in else ""
    if entry.kind == "target":
        return [f"quant {ANNOTATED} {PAIRS} {choice}"]
    if entry.kind != "mapper":
        return [f"quant -i @annotated {PAIRS} {choice}"]
    if entry.built_in:
        return []
    if entry.plugin.input == "genome alignments":
        return [f"quant {GENOME_ALIGNMENTS} {choice}"]
    inputs = ["-a @mapped.bam"] if entry.plugin.input == "alignments" else [PAIRS, "-r @1.fa.gz"]
    return [f"quant -t @transcripts.fa {flags} {choice}" for flags in inputs]


def _run(command: str, folder: Path, more_words: list[str]) -> None:
    name, *words = (word.replace("@", f"{folder}/") for word in command.split())
    output = ["-o", str(folder / "output")] if name == "quant" else []
    job = parse_command(name, [*words, *output, *more_words])
    assert isinstance(job, Job)
    with _unheard():
        job.run()


@contextmanager
def _unheard() -> Iterator[None]:
    """What a run says about the made-up sample is of no interest."""
    handlers, log.handlers = log.handlers, [logging.NullHandler()]
    try:
        yield
    finally:
        log.handlers = handlers
