"""salmon's flags that are no options of ours: each gets a notice, or is refused with the alternative."""

from dataclasses import dataclass
from typing import Any

from quantplug.choices.flags import Flag, Takes
from quantplug.support.errors import QuantplugError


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
            "filterSize=/f tmpdir= sparse keepFixedFasta perfectHash sasamp=/s",
            "it tunes how salmon builds or stores its own index",
        ),
        Foreign("features", "quantplug does not read feature tables. Give the sequences as FASTA to -t", True),
    ],
    "quant": [
        Foreign("validateMappings", "mappings are always validated, unless --sketch is given"),
        Foreign("allowDovetail", "dovetailed pairs are always clipped and kept"),
        Foreign("fullLengthAlignment", "reads are always aligned over their full length"),
        Foreign(
            "consensusSlack= preMergeChainSubThresh= postMergeChainSubThresh= orphanChainSubThresh= "
            "mismatchSeedSkip= disableChainingHeuristic hitFilterPolicy= consistentHits maxMMPExtension= "
            "fasterMapping strictIntersect extraSensitive splitSpanningSeeds",
            "it tunes salmon's seed chaining, and quantplug verifies every candidate",
        ),
        Foreign(
            "reduceGCMemory gcSizeSamp= maxHashResizeThreads= disableAlignmentCache mappingCacheMemoryLimit=",
            "it tunes salmon's use of memory",
        ),
        Foreign(
            "numRequiredObs=/n maxRecoverReadOcc= noFragLenFactor noExtrapolateCounts alternativeInitMode "
            "useErrorModel",
            "it tunes a step of salmon's inference that quantplug does not have",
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
# Where one of these shares a prefix with a flag of salmon's, the prefix keeps the meaning that it has there.
NOT_SALMONS = {
    "bias",
    "decoys",
    "factorization",
    "genome",
    "gtf",
    "help-all",
    "interleaved",
    "keepDuplicates",
    "kmerLen",
    "mapper",
    "maxIterations",
    "no-clip",
    "numReplicates",
    "numThreads",
    "optimizer",
    "plugin",
    "sampler",
    "seed",
    "sketch",
    "tolerance",
    "transcripts",
    "type",
    "vbWarmUp",
}
NOT_SALMONS_IN_INDEX = {"genome", "gtf", "help-all", "plugin", "quiet", "numThreads"}


def foreign_flags(command: str) -> list[Flag]:
    return [flag for foreign in FOREIGN.get(command, ()) for flag in foreign.flags()]


def take_foreign(command: str, given: dict[str, Any]) -> list[str]:
    """Remove salmon's own flags from `given`, and return a notice for each."""
    notices = []
    for foreign in FOREIGN.get(command, ()):
        for flag in foreign.flags():
            if given.pop(flag.key, None) is not None:
                if foreign.refused:
                    raise QuantplugError(f"--{flag.name} is not supported: {foreign.reason}.")
                notices.append(f"--{flag.name} is ignored: {foreign.reason}.")
    return notices
