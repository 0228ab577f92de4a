"""Finding a FASTA's names in an annotation, in whichever attribute holds them."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from quantplug.reference.attributes import all_values
from quantplug.reference.gene_models import Transcript
from quantplug.reference.names import match_names, stem

log = logging.getLogger("quantplug")

# Once most names are found, only these are searched for the rest. Others, such as gffcompare's cmp_ref, may
# name a different transcript. Between attributes that hold equally many names, the earlier here is taken.
NAMING_KEYS = ("ID", "transcript_id", "Name", "transcript_name", "locus_tag", "protein_id", "orig_transcript_id")


def find_transcripts(path: Path, names: Sequence[str], transcripts: list[Transcript]) -> list[Transcript | None]:
    """The transcript that each name stands for. Each step that is not the plain one is logged."""
    found, by_version = _match(names, {transcript.name: transcript for transcript in reversed(transcripts)})
    missing = [at for at, transcript in enumerate(found) if transcript is None]
    if 2 * len(missing) >= len(names) > 0:
        trials = {key: _match(names, named) for key, named in _candidates(names, transcripts).items()}
        best = max(trials, key=lambda key: sum(map(bool, trials[key][0])), default=None)
        if best and sum(map(bool, trials[best][0])) > len(names) - len(missing):
            found, by_version = trials[best]
            missing = [at for at, transcript in enumerate(found) if transcript is None]
            log.info("%s: the transcripts' names are in its attribute %s.", path, best)
    if missing:
        used = {transcript.name for transcript in found if transcript}
        unused = [transcript for transcript in transcripts if transcript.name not in used]
        for key, named in _candidates([names[at] for at in missing], unused).items():
            if key in NAMING_KEYS:
                # Whether a suffix is a version is shown by all the names, so the few left over cannot tell.
                more, _ = _match([names[at] for at in missing], named, ignore_versions=False)
                for at, transcript in zip(missing, more, strict=True):
                    found[at] = transcript
                missing = [at for at in missing if found[at] is None]
                if matched := sum(map(bool, more)):
                    log.info("%s: the names of %s more transcripts are in its attribute %s.", path, f"{matched:,}", key)
    if by_version:
        log.info("%s: %s transcripts were matched by ignoring version suffixes.", path, f"{by_version:,}")
    return found


def _match(
    names: Sequence[str], named: dict[str, Transcript], ignore_versions: bool = True
) -> tuple[list[Transcript | None], int]:
    places, by_version = match_names(names, list(named), ignore_versions=ignore_versions)
    transcripts = list(named.values())
    return [transcripts[place] if place >= 0 else None for place in places.tolist()], by_version


def _candidates(names: Sequence[str], transcripts: list[Transcript]) -> dict[str, dict[str, Transcript]]:
    """For each attribute, those of its values that resemble one of the names, with their transcripts."""
    stems = {stem(name) for name in names}
    holders: dict[str, dict[str, list[Transcript]]] = defaultdict(lambda: defaultdict(list))
    for transcript in transcripts:
        for key, value in {pair for text in transcript.attributes if text for pair in all_values(text)}:
            if stem(value) in stems and key not in ("Parent", "Derives_from"):
                holders[key][value].append(transcript)
    keys = [key for key in NAMING_KEYS if key in holders] + sorted(holders.keys() - NAMING_KEYS)
    return {
        key: {
            # A name that several isoforms share gives their gene, but no exons.
            value: sharing[0] if len(sharing) == 1 else replace(sharing[0], is_collinear=False)
            for value, sharing in holders[key].items()
            if all(transcript.gene == sharing[0].gene for transcript in sharing)
        }
        for key in keys
    }
