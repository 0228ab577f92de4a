"""What `explain` was asked about: the samples with their groups, and the gene."""

import logging
from collections import Counter
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quantplug.choices.options import ExplainOptions
from quantplug.contracts.annotation import Genes
from quantplug.results.cohort import Cohort
from quantplug.results.result import RESULT_FILE, Result
from quantplug.support.errors import QuantplugError, examples, quoted

log = logging.getLogger("quantplug")

COHORT_FILE, SAMPLES_FOLDER = Path("cohort", "cohort.h5"), "samples"  # in a study's folder
SAMPLE, CONDITION = "sample", "condition"


class Sample(NamedTuple):
    name: str
    path: Path
    group: str


def find_samples(options: ExplainOptions) -> list[Sample]:
    found = [sample for path in options.results for sample in _samples_at(path)]
    for flag, values in (("names", options.names), ("conditions", options.conditions)):
        if values and len(values) != len(found):
            raise QuantplugError(f"--{flag} has {len(values)} words for {len(found)} samples. Give one for each.")
    repeats = Counter(columns[SAMPLE] for _, columns in found)
    for at, (path, columns) in enumerate(found):
        own = columns[SAMPLE] if repeats[columns[SAMPLE]] == 1 else str(path)
        columns[SAMPLE] = options.names[at] if options.names else own
        columns |= {CONDITION: options.conditions[at]} if options.conditions else {}
    if repeated := [name for name, count in Counter(columns[SAMPLE] for _, columns in found).items() if count > 1]:
        raise QuantplugError(f"the sample {quoted(repeated[0])} is given twice. Give it once, or give other --names.")
    titles = list(dict.fromkeys(title for _, columns in found for title in columns))
    by = (options.by or (CONDITION if CONDITION in titles else SAMPLE)).lower()
    if by not in titles:
        raise QuantplugError(
            f"--by is {quoted(options.by)}, but no sample has that column. Use {examples(titles, 10)}."
        )
    return [Sample(columns[SAMPLE], path, columns.get(by) or columns[SAMPLE]) for path, columns in found]


def _samples_at(path: Path) -> list[tuple[Path, dict[str, str]]]:
    """Each with its cells of the sample sheet."""
    if not path.is_dir() or (path / RESULT_FILE).exists():
        name = path.resolve().parent.name if path.name == RESULT_FILE else path.resolve().name.removesuffix(".h5")
        return [(path, {SAMPLE: name})]
    if (path / COHORT_FILE).exists():
        with Cohort(path / COHORT_FILE) as cohort:
            columns = {title.lower(): cells for title, cells in cohort.columns.items()} | {SAMPLE: cohort.samples}
        return [
            (path / SAMPLES_FOLDER / name, {title: cells[at] for title, cells in columns.items()})
            for at, name in enumerate(columns[SAMPLE])
        ]
    if results := sorted(path.glob(f"{SAMPLES_FOLDER}/*/{RESULT_FILE}")):  # a study that is not merged yet
        return [(result.parent, {SAMPLE: result.parent.name}) for result in results]
    raise QuantplugError(f"{path}: it holds no {RESULT_FILE}. Give the output folder of `quant` or of `study`.")


def genes_of(result: Result) -> Genes:
    """Without an annotation, each transcript is a gene."""
    return result.gene_map or Genes(result.names, np.arange(len(result.names)), [""] * len(result.names))


def find_gene(word: str, result: Result, genes: Genes) -> int:
    """By its name, its symbol or a transcript's name. If none is spelled so, case and version are ignored."""
    for is_exact in (True, False):
        wanted = word if is_exact else word.lower()
        for names, is_transcript in ((genes.names, False), (genes.symbols, False), (result.names, True)):
            if is_exact:
                places = [at for at, name in enumerate(names) if name == wanted]
            else:
                stem = _stem(wanted)
                places = [at for at, name in enumerate(names) if stem in (low := name.lower()) and _is(low, wanted)]
            found = list(dict.fromkeys(genes.of_transcript[places].tolist() if is_transcript else places))
            if len(found) > 1:  # transcripts that the annotation lacks are genes of their own, with their gene's symbol
                transcripts = set(result.names)
                found = [gene for gene in found if genes.names[gene] not in transcripts] or found
            if len(found) > 1:
                listed = examples([genes.names[gene] for gene in found], 10)
                raise QuantplugError(f"{result.path}: {quoted(word)} names {len(found)} genes. Give one of {listed}.")
            if found:
                if not is_exact:
                    log.info("%s is taken to mean %s.", quoted(word), names[places[0]])
                return int(found[0])
    if kept := {copy: first for first, copy in result.info["reference"].get("duplicates", ())}.get(word):
        log.warning("%s has the sequence of %s, which stands for both in the index.", word, kept)
        return int(genes.of_transcript[result.names.index(kept)])
    similar = [name for name in (*genes.symbols, *genes.names) if name[:2].lower() == word[:2].lower()]
    near = get_close_matches(word, similar, 3, 0.75) if len(similar) < 10_000 else []
    remedy = f"Did you mean {' or '.join(near)}?" if near else f"Give a name such as {genes.names[0]}."
    kinds = "gene, symbol or transcript" if result.gene_map else "genes, and no transcript"
    raise QuantplugError(f"{result.path}: it has no {kinds} {quoted(word)}. {remedy}")


def _stem(name: str) -> str:
    """Without the version that Ensembl and RefSeq add. In other names, such as AC004381.6, it is part of the name."""
    stem, _, version = name.rpartition(".")
    return stem if version.isdigit() and (stem.startswith("ens") or stem[2:3] == "_") else name


def _is(name: str, wanted: str) -> bool:
    return _stem(name.partition("|")[0]) == _stem(wanted)
