"""The flags of salmon 1.10 and 2.12 that are no options of ours.

Each is translated into one of ours, or gets a notice, or is refused with the alternative.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from quantplug.choices.flags import Flag, Takes
from quantplug.support.errors import QuantplugError, quoted


@dataclass(frozen=True)
class Foreign:
    spellings: str  # long flags; "=" after one that takes a value, and "/x" for a short form
    reason: str
    refused: bool = False

    def flags(self) -> list[Flag]:
        flags = []
        for spelling in self.spellings.split():
            name, _, short = spelling.partition("/")
            takes = Takes.ONE if name.endswith("=") else Takes.NOTHING
            flags.append(Flag(f"salmon:{name.rstrip('=')}", name.rstrip("="), takes, "as for salmon", short or None))
        return flags


FOREIGN = {
    "index": [
        Foreign(
            "filterSize=/f tmpdir= sparse keepFixedFasta perfectHash sasamp=/s minimizerLen=/m keepIntermediate "
            "sshashTmpDir=",
            "it tunes how salmon builds or stores its own index",
        ),
        Foreign("features", "quantplug does not read feature tables. Give the sequences as FASTA to -t", True),
    ],
    "quant": [
        Foreign("validateMappings", "mappings are always validated, unless --sketch is given"),
        Foreign("deterministic", "every run gives the same tables, for any number of threads"),
        Foreign("ignoreTxVersion", "versions are ignored anyway, wherever the names show that a suffix is one"),
        Foreign("dumpBiasModels", "the bias models are always kept, in quant.h5 and the report"),
        Foreign("fullLengthAlignment", "reads are always aligned over their full length"),
        Foreign(
            "consensusSlack= preMergeChainSubThresh= postMergeChainSubThresh= orphanChainSubThresh= "
            "mismatchSeedSkip= disableChainingHeuristic hitFilterPolicy= consistentHits maxMMPExtension= "
            "fasterMapping strictIntersect extraSensitive splitSpanningSeeds sparseSeeds refMEMs uniMEMs",
            "it tunes salmon's seed chaining, and quantplug verifies every candidate",
        ),
        Foreign(
            "reduceGCMemory gcSizeSamp= maxHashResizeThreads= disableAlignmentCache mappingCacheMemoryLimit=",
            "it tunes salmon's use of memory",
        ),
        Foreign(
            "numRequiredObs=/n maxRecoverReadOcc= noFragLenFactor noExtrapolateCounts alternativeInitMode "
            "useErrorModel biasSeedEMIters=",
            "it tunes a step of salmon's inference that quantplug does not have",
        ),
        Foreign("emAccel= stopRule=", "each optimizer has its own acceleration, and stops by --tolerance"),
        Foreign("decoder= threadPolicy= bamCompressThreads=", "the threads of -p share all the work by themselves"),
        Foreign("radScratchDir= radCompress= noCompressRad fldPolicy=", "quantplug neither writes nor reads RAD files"),
        Foreign("rad=", "quantplug does not read RAD files. Give the reads, or run `quantplug infer quant.h5`", True),
        Foreign(
            "writeRad= keepRad",
            "quantplug writes no RAD files. Use --writeBam for the mappings; `quantplug infer` needs only quant.h5",
            True,
        ),
        Foreign("online", "quantplug has one way of inference, as salmon 2.12 has. Leave it out", True),
        Foreign(
            "orphansRequireUnmappedMate sketchStrictOrphans",
            "quantplug has one rule for mates that form no pair. Use --discardOrphansQuasi to drop all orphans",
            True,
        ),
        Foreign("eqclasses=/e", "quantplug keeps classes in quant.h5. Run `quantplug infer quant.h5`", True),
        Foreign("quasiCoverage=", "quantplug filters by score. Use --minScoreFraction", True),
        Foreign("useFSPD", "quantplug has no start position distribution. Use --posBias", True),
        Foreign(
            "biasCorrect",
            "quantplug has several bias models. Use --seqBias, --gcBias or --bias regression",
            True,
        ),
        Foreign("allowOrphans", "orphans are kept unless --discardOrphansQuasi is given"),
    ],
}
ALIASES = {
    "quant": {"transcripts": "transcripts", "numThreads": "threads"},
    "index": {"numThreads": "threads"},
}
TRANSLATED = {
    "quant": [
        Flag("salmon:writeSam", "writeSam", Takes.ONE, "a SAM file for the mappings", value_name="PATH"),
        Flag("salmon:writeBam", "writeBam", Takes.ONE, "a BAM file for the mappings", value_name="PATH"),
        Flag("salmon:allowDecoyOrphans", "allowDecoyOrphans", Takes.NOTHING),
    ]
}
FOREIGN_COMMANDS = {
    "alevin": "quantplug does not quantify single cells. Use alevin-fry",
    "debug-map": "use `quantplug quant --writeMappings` to see how reads map",
}


def foreign_flags(command: str) -> list[Flag]:
    return [flag for foreign in FOREIGN.get(command, ()) for flag in foreign.flags()] + TRANSLATED.get(command, [])


def take_foreign(command: str, given: dict[str, Any]) -> list[str]:
    """Remove salmon's own flags from `given`, or put ours in their place. Returns a notice for each that is ignored."""
    _translate(given)
    notices = []
    for foreign in FOREIGN.get(command, ()):
        for flag in foreign.flags():
            if given.pop(flag.key, None) is not None:
                if foreign.refused:
                    raise QuantplugError(f"--{flag.name} is not supported: {foreign.reason}.")
                notices.append(f"--{flag.name} is ignored: {foreign.reason}.")
    return notices


def _translate(given: dict[str, Any]) -> None:
    for name, suffix in (("writeSam", ".sam"), ("writeBam", ".bam")):
        if path := given.pop(f"salmon:{name}", None):
            if (Path(path).suffix.lower() == ".bam") != (suffix == ".bam"):
                raise QuantplugError(f"--{name} is {quoted(path)}, but the name sets the format. End it in {suffix}.")
            if "write_mappings" in given:
                raise QuantplugError("--writeMappings, --writeSam and --writeBam write the same mappings. Give one.")
            given["write_mappings"] = path
    if given.pop("salmon:allowDecoyOrphans", None):
        given["decoy_threshold"] = "0"  # no decoy's score can then rule out a transcript
