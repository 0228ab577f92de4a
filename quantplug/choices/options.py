"""The core's options. Those of plugins are declared with the plugins."""

from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import field_validator, model_validator

from quantplug.contracts.options import Options, option

LIBRARY_TYPES = ("A", "IU", "ISF", "ISR", "OU", "OSF", "OSR", "MU", "MSF", "MSR", "U", "SF", "SR")
# Other tools' words for a strand, with the type for single reads that each means.
STRAND_WORDS = {
    "SR": ("reverse", "rf", "rf-stranded", "fr-firststrand", "firststrand", "dutp", "antisense", "r", "2"),
    "SF": ("forward", "fr", "fr-stranded", "fr-secondstrand", "secondstrand", "sense", "f", "yes", "1"),
    "U": ("unstranded", "fr-unstranded", "none", "no", "0"),
}
Paths = tuple[Path, ...]


def advanced(default: Any, help: str, **settings: Any) -> Any:
    return option(default, help, advanced=True, **settings)


class CommonOptions(Options):
    threads: int | None = option(None, "CPUs to use (default, or 0: all that this job may)", short="p", ge=0, le=4096)
    quiet: bool = option(False, "print only warnings and errors", short="q")
    plugin: Paths = advanced((), "Python files to load as plugins")


class ReferenceOptions(Options):
    """How a FASTA becomes an index."""

    type: str | None = option(
        None, "kind of index: quasi (the default), fmd, kmer, or a plugin's", acts_on=["new index", "unaligned reads"]
    )
    gencode: bool = option(False, "cut names at their first |", acts_on=["new index"])
    keep_duplicates: bool = option(
        False, "keep transcripts whose sequence repeats an earlier one", acts_on=["new index", "unaligned reads"]
    )
    no_clip: bool = option(
        False, "keep poly-A tails", flag="no-clip", short="n", acts_on=["new index", "unaligned reads"]
    )
    decoys: Path | None = option(None, "list of the FASTA's records that are decoys", short="d", acts_on=["new index"])
    genome: Path | None = option(
        None, "genome FASTA: a decoy, or with --annotation the source of bases", acts_on=["new index"]
    )
    gtf: Path | None = option(
        None, "GTF or GFF3: genes and exons, and without -t the transcripts of --genome", acts_on=["new index"]
    )
    extra_targets: tuple[str, ...] = advanced(
        (), "plugins that add targets to the index, by name", acts_on=["new index"]
    )
    ram_limit: float | None = advanced(
        None,
        "GiB of memory; an index that needs more to build is refused",
        gt=0,
        acts_on=["new index", "unaligned reads"],
    )

    def check_sources(self, has_transcripts: bool) -> None:
        if self.decoys and self.genome:
            raise ValueError("-d and --genome both name decoys. Give one of them")
        if self.gtf and not (has_transcripts or self.genome):
            raise ValueError("--gtf has no sequence. Give it with --genome, or with -t")


class IndexOptions(CommonOptions, ReferenceOptions):
    transcripts: Paths = option((), "transcript FASTA files", short="t")
    index: Path = option(..., "folder for the index", short="i")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_sources(bool(self.transcripts))
        if not self.transcripts and not self.gtf:
            raise ValueError("there are no transcripts. Give -t FASTA, or --genome FASTA with --gtf GTF")
        return self


class ExportOptions(Options):
    """How salmon's files are written."""

    aux_dir: str = advanced("aux_info", "name of the folder for auxiliary files")
    sig_digits: int = advanced(3, "decimals of EffectiveLength and NumReads", ge=0, le=17, acts_on=["estimates"])
    dump_eq: bool = advanced(False, "write eq_classes.txt.gz")
    dump_eq_weights: bool = advanced(False, "write eq_classes.txt.gz with weights", short="d")

    @field_validator("aux_dir")
    @classmethod
    def _inside_output(cls, name: str) -> str:
        if not Path(name).parts or Path(name).is_absolute() or ".." in Path(name).parts:
            raise ValueError("it must name a folder inside the output, such as aux_info")
        return str(Path(name))


class EstimateOptions(CommonOptions, ExportOptions):
    """What `quant` and `infer` share."""

    output: Path = option(..., "folder for the results", short="o")
    gene_map: Path | None = option(None, "GTF, GFF3 or table of transcripts and genes", short="g")
    term: tuple[str, ...] = advanced((), "terms of the model by name")
    target_model: tuple[str, ...] = advanced((), "priors and other target models, by name")
    extra_output: tuple[str, ...] = advanced((), "further outputs by name")
    optimizer: str | None = option(None, "vbem (the default), em, rf-em, squarem, or a plugin's")
    init_uniform: bool = advanced(
        False, "start the optimizer from equal counts, without the online estimate", acts_on=["places", "optimizer"]
    )
    sampler: str | None = advanced(None, "a sampler by name, with --numReplicates", acts_on=["estimates"])
    num_replicates: int = advanced(0, "replicates for --sampler to draw", ge=0, le=1_000_000, acts_on=["estimates"])
    seed: int = advanced(0, "seed of replicates, and of a mapper's draws", ge=0, lt=2**63)

    @property
    def input_files(self) -> list[Path]:
        """Every path among the options that is read."""
        values = (value for key, value in self if key not in ("output", "write_mappings"))
        return [
            path
            for value in values
            for path in (value if isinstance(value, tuple) else [value])
            if isinstance(path, Path)
        ]


class InferOptions(EstimateOptions):
    result: Path = option(..., "the quant.h5 whose classes are used")


class QuantOptions(EstimateOptions, ReferenceOptions):
    index: Path | None = option(None, "index folder", short="i")
    transcripts: Path | None = option(
        None, "transcript FASTA: for -a, or to index on the fly", flag="targets", short="t", acts_on=["new index"]
    )
    lib_type: str = option("A", "library type, such as ISR; A detects it", short="l")
    mates1: Paths = option((), "files of mate 1", short="1")
    mates2: Paths = option((), "files of mate 2", short="2")
    unmated_reads: Paths = option(
        (), "files of single reads, or beside pairs, of reads that lost their mates", short="r"
    )
    interleaved: bool | Paths = option(
        False, "in these files, or else in those of -r, each read is followed by its mate"
    )
    alignments: Paths = option((), "SAM, BAM or CRAM files of alignments", short="a")
    annotation: Path | None = option(None, "GTF or GFF3 of the transcripts, where -a has alignments to the genome")

    ignore_mate_names: bool = advanced(
        False, "pair reads only as the flags say, whatever their names", acts_on=["unaligned reads"]
    )
    read_filter: tuple[str, ...] = advanced((), "read filters by name, in their order")
    hit_model: tuple[str, ...] = advanced((), "hit models by name, in their order")
    mapper: str | None = advanced(None, "a mapper by name (default: the one for the index, or for -a)")
    factorization: str | None = advanced(
        None, "compatibility, rich, rank, range, full, or a plugin's", needs=["places"]
    )
    bias: tuple[str, ...] = option((), "bias models by name")

    skip_quant: bool = advanced(False, "map and count, but do not estimate abundances", removes=["estimates"])
    min_assigned_frags: int = advanced(10, "fail if fewer fragments are assigned", ge=0)
    write_mappings: bool | Path = advanced(
        False, "write SAM to standard output, or SAM or BAM to a file", short="z", needs=["places"], gives=["mappings"]
    )
    write_qualities: bool = advanced(False, "put base qualities in --writeMappings", acts_on=["mappings"])
    write_unmapped_names: bool = advanced(False, "write unmapped_names.txt")
    write_orphan_links: bool = advanced(False, "write orphan_links.txt", needs=["places"], acts_on=["pairs"])

    fld_mean: float = option(
        250.0, "mean fragment length of single reads; learned if it is not given", gt=0, acts_on=["fragment lengths"]
    )
    fld_sd: float = option(25.0, "its standard deviation", flag="fldSD", gt=0, le=100_000, acts_on=["fragment lengths"])
    fld_max: int = advanced(1000, "longest fragment", ge=10, le=100_000, acts_on=["places"])
    no_length_correction: bool = advanced(
        False, "ignore transcript length, for 3′ tag libraries", needs=["places"], removes=["length correction"]
    )
    no_effective_length_correction: bool = advanced(
        False, "use lengths in place of effective lengths", needs=["places"], removes=["length weights"]
    )
    no_frag_length_dist: bool = advanced(
        False, "do not weigh hits by their fragment length", acts_on=["length weights"], removes=["length weights"]
    )
    no_single_frag_prob: bool = advanced(
        False,
        "do not weigh a lone read by whether its fragment would fit",
        acts_on=["length weights", "length correction"],
    )

    incompat_prior: float = advanced(
        0.0, "weight of hits that disagree with the library type", ge=0, le=1, needs=["places"]
    )
    max_read_occ: int | None = advanced(
        None, "discard fragments with more hits than this", short="w", ge=1, needs=["places"]
    )
    forgetting_factor: float = advanced(
        0.65, "decay of the online phase's step size", short="f", gt=0.5, le=1, acts_on=["places"]
    )
    num_pre_aux_model_samples: int = advanced(
        5000, "fragments before the length model is applied", ge=0, acts_on=["places"]
    )
    num_aux_model_samples: int = advanced(200_000, "fragments after which models freeze", ge=1, le=50_000_000)

    num_bias_samples: int = advanced(
        2_000_000, "fragments sampled for bias models", ge=1, le=100_000_000, acts_on=["fragment bias"]
    )
    bias_speed_samp: int = advanced(
        5, "divides the fragments tried for each effective length", ge=1, le=1000, acts_on=["fragment bias"]
    )
    no_bias_length_threshold: bool = advanced(
        False, "let bias correction make short effective lengths shorter", acts_on=["bias"]
    )
    aux_target_file: Path | None = advanced(None, "list of transcripts that get no bias correction", acts_on=["bias"])

    @property
    def read_files(self) -> list[Paths]:
        """One list of files for each mate, or a single list."""
        if self.mates1:
            return [self.mates1, self.mates2]
        files = self.interleaved if isinstance(self.interleaved, tuple) and self.interleaved else self.unmated_reads
        return [files] if files else []

    @property
    def unpaired_files(self) -> Paths:
        """The files of -r, if other flags name pairs."""
        return self.unmated_reads if self.mates1 or (self.interleaved and self.interleaved is not True) else ()

    @property
    def all_read_files(self) -> list[Path]:
        """Lane by lane, and then the unpaired."""
        return [*(path for lane in zip(*self.read_files, strict=True) for path in lane), *self.unpaired_files]

    @property
    def paired(self) -> bool | None:
        """None where only the alignments can tell."""
        return None if self.alignments else bool(self.mates1 or self.interleaved)

    @field_validator("lib_type")
    @classmethod
    def _known_type(cls, name: str) -> str:
        for single, words in STRAND_WORDS.items():
            if name.lower() in words:
                raise ValueError(
                    f"that is called I{single} for pairs and {single} for single reads. A detects the type"
                )
        if name.upper() not in LIBRARY_TYPES:
            raise ValueError(f"it must be one of {', '.join(LIBRARY_TYPES)}. A detects the type")
        return name.upper()

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_reads()
        if self.annotation:
            self._check_annotation()
        else:
            self._check_reference()
        if self.fld_mean > self.fld_max:
            raise ValueError(f"--fldMean {self.fld_mean:g} is above --fldMax {self.fld_max}. Raise --fldMax")
        return self

    def _check_reads(self) -> None:
        if len(self.mates1) != len(self.mates2):
            raise ValueError(
                f"-1 has {len(self.mates1)} files and -2 has {len(self.mates2)}. Give each file's mate, in the "
                "same order; single reads go to -r"
            )
        if bool(self.read_files) == bool(self.alignments) or (self.interleaved and (self.mates1 or self.alignments)):
            raise ValueError("give one kind of input: -1 with -2, --interleaved, -r, or -a. Only -r may join pairs")
        if self.lib_type != "A" and self.paired not in (None, self.lib_type[0] in "IOM"):
            fitting = "single reads, but these are pairs. Use IU, ISF, ISR"
            if not self.paired:
                fitting = "pairs, but these are single reads. Give mates to -1 and -2, or use U, SF, SR"
            raise ValueError(f"-l {self.lib_type} is a type for {fitting} or A")
        if self.alignments and (self.write_mappings or self.write_unmapped_names or self.write_orphan_links):
            raise ValueError("the --write flags need reads, not -a. Leave them out, or use --sampleOut")

    def _check_annotation(self) -> None:
        if not self.alignments:
            raise ValueError("--annotation is for alignments to a genome. Give those to -a, or give --gtf for reads")
        if self.index or self.decoys or self.gtf:
            raise ValueError("--annotation gives the transcripts. Leave out -i, -d and --gtf")

    def _check_reference(self) -> None:
        if self.alignments and (not self.transcripts or self.index or self.decoys or self.genome):
            raise ValueError(
                "-a needs -t with the FASTA that was aligned to, and takes no index or decoys. For alignments to a "
                "genome, give --annotation its GTF or GFF3"
            )
        self.check_sources(bool(self.transcripts))
        # Beside -i, salmon 2 takes -t and ignores it.
        if (self.index and self.gtf) or not (self.index or self.transcripts or self.gtf):
            raise ValueError("give one reference: -i INDEX, or -t FASTA")
        if self.index and (self.decoys or self.genome):
            raise ValueError("decoys are part of an index. Give them to `quantplug index`, or use -t in place of -i")


class StudyOptions(QuantOptions):
    """`quant`'s options, which all samples share. The sheet takes the place of those in FROM_SHEET."""

    FROM_SHEET: ClassVar = ("mates1", "mates2", "unmated_reads", "interleaved", "alignments")
    NOT_FOR_STUDIES: ClassVar = ("write_mappings", "skip_quant")

    samples: Path = option(..., "the sample sheet: sample, fastq_1, fastq_2, strandedness, and any other columns")
    jobs: int | None = option(
        None, "samples that run at once; each takes memory (default: the square root of -p, at least 2)", ge=1
    )
    extra_cohort_output: tuple[str, ...] = advanced((), "further outputs of the cohort by name")

    @model_validator(mode="after")
    def _check(self) -> Self:
        """The rest is checked for each sample."""
        if any(getattr(self, key) for key in self.FROM_SHEET):
            raise ValueError("a study's reads and alignments are named in its sheet. Leave out -1, -2, -r and -a")
        if any(getattr(self, key) for key in self.NOT_FOR_STUDIES):
            raise ValueError("--writeMappings and --skipQuant are for one sample. Use `quantplug quant` for that")
        return self


class ExportCommandOptions(ExportOptions):
    result: Path = option(..., "the quant.h5 to export")
    output: Path = option(..., "folder for the files", short="o")
    files: tuple[str, ...] = option(
        (), "names of the files to write (default: those of the run; abundance.h5 needs --kallisto)"
    )
    extra_output: tuple[str, ...] = option((), "further outputs by name")
    plugin: Paths = advanced((), "Python files to load as plugins")
    quiet: bool = option(False, "print only warnings and errors", short="q")


class ExplainOptions(Options):
    gene: str = option(..., "a gene's name or symbol, or a transcript's name")
    results: Paths = option(..., "output folders of `quant` or of `study`, or quant.h5 files", min_length=1)
    output: Path = option(..., "the page to write, such as gene.html", short="o")
    by: str | None = option(
        None, "add up samples by this column of the study's sheet, or `sample` (default: condition, if there is one)"
    )
    names: tuple[str, ...] = option((), "sample names (default: the folders' names)")
    conditions: tuple[str, ...] = option((), "each sample's condition (default: as in the study's sheet)")
    quiet: bool = option(False, "print only warnings and errors", short="q")


class MergeOptions(Options):
    quants: Paths = option(..., "output folders of the samples, or their quant.sf files", min_length=1)
    output: Path = option(..., "a table, or a cohort file if the name ends in .h5", short="o")
    names: tuple[str, ...] = option((), "sample names (default: the folders' names)")
    column: Literal["len", "elen", "tpm", "numreads"] = option("tpm", "what the table holds", short="c")
    genes: bool = option(False, "merge genes in place of transcripts")
    missing: str = option("NA", "what to write where a sample lacks a row")
    report: Path | None = option(None, "where the cohort's report goes (default: NAME.report.html, beside the output)")
    no_report: bool = option(False, "write no report")
    samples: Path | None = option(None, "a sample sheet, whose columns such as condition go into the cohort")
    extra_cohort_output: tuple[str, ...] = advanced((), "further outputs of the cohort by name")
    plugin: Paths = advanced((), "Python files to load as plugins")
    quiet: bool = option(False, "print only warnings and errors", short="q")

    @field_validator("column", mode="before")
    @classmethod
    def _any_case(cls, name: object) -> object:
        spelled = str(name).lower()
        return {"length": "len", "effectivelength": "elen"}.get(spelled, spelled)


class CompileOptions(Options):
    quiet: bool = option(False, "print only warnings and errors", short="q")
    plugin: Paths = option((), "Python files to load as plugins")


class PluginListOptions(Options):
    plugin: Paths = option((), "Python files to load as plugins")
