"""The options of the genome mapper, with salmon 2's names and defaults."""

from quantplug.api import option
from quantplug_builtin.mappers.bam.options import AlignmentOptions


class GenomeOptions(AlignmentOptions):
    junc_miss_discount: float = option(
        1.0, "further factor for each junction that a read misses by a little; 0 allows none", advanced=True, ge=0
    )
