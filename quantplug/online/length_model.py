"""What a run makes of fragment lengths: how it learns them, and the weights and effective lengths that follow."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from quantplug.choices.options import QuantOptions
from quantplug.contracts.mapping import Hits, Orientation
from quantplug.contracts.reference import Reference
from quantplug.online import scvb0
from quantplug.online.fragment_lengths import USUAL_SPREAD, FragmentLengths
from quantplug.online.hits import join_hits
from quantplug.online.length_fit import are_whole_fragments, fit_lengths, fit_overhang
from quantplug.online.library import LAYOUTS, orientation_weights
from quantplug.online.overhang import OverhangTally, overhanging
from quantplug.online.sample import Sampled, Stream, uniforms
from quantplug.online.single_lengths import fit_single_lengths
from quantplug.online.weights import OTHER_STRAND, WeightModel, draw_hits, weigh
from quantplug.support.arrays import Bytes, Floats, Int32s, Int64s, take_rows

log = logging.getLogger("quantplug")

TAG_LENGTH = 100.0  # every effective length when length does not matter, as in salmon
NO_LIMIT = 2**62
MAX_ROUNDS, SETTLED_BASES = 10, 0.5
SHORT_GUESS = 100.0
SETTLED_SHARE = 0.03  # of the mean that single reads give, which is far less exact


@dataclass(frozen=True)
class Models:
    library_type: str
    fragment_lengths: FragmentLengths
    hit_model: WeightModel
    effective_lengths: Floats
    online_counts: Floats
    merged_reads: bool  # single reads that are whole fragments


class LengthModel:
    def __init__(
        self,
        reference: Reference,
        options: QuantOptions,
        library_type: str,
        read_lengths: Int32s,
        either_strand: Bytes,
        whole_molecules: bool,
    ) -> None:
        """`read_lengths` are those of the first mapped fragments, if they are single reads."""
        self._lengths, self._options, self.library_type = reference.lengths, options, library_type
        self._is_transcript = reference.targets.kind == 0
        self._ignores_length = whole_molecules or options.no_length_correction
        self.prior = FragmentLengths.normal(options.fld_mean, options.fld_sd, options.fld_max)

        is_single = library_type[0] not in LAYOUTS
        is_unknown = is_single and not self._ignores_length and "fld_mean" not in options.model_fields_set
        self._merged_reads = is_unknown and are_whole_fragments(read_lengths)
        if self._merged_reads:
            log.info("The reads look merged, so each is taken as a whole fragment. Give --fldMean if they are not.")
        self._is_single = is_single and not self._merged_reads
        self.learns_from_coverage = is_unknown and not (self._merged_reads or options.no_effective_length_correction)
        self.assumed_length = 0 if self._merged_reads else max(round(self.prior.mean), 1)

        self._weighs_pairs = not (
            whole_molecules or options.no_frag_length_dist or options.no_effective_length_correction
        )
        # A lone read's fragment is taken to extend the way the read points, which O and M types break.
        self._points_inward = library_type[0] not in "OM"
        self._weighs_lone_reads = (
            self._weighs_pairs
            and self._points_inward
            and not (options.no_single_frag_prob or options.no_length_correction or self._merged_reads)
        )
        self._without_lengths = WeightModel(
            self._lengths.astype(np.int32),
            orientation_weights(library_type, options.incompat_prior),
            np.ones(2 * len(self.prior.pmf)),
            np.ones(0),
            min(options.max_read_occ or NO_LIMIT, NO_LIMIT),
            either_strand,
        )

    def first_weight_model(self) -> WeightModel:
        """Before anything is learned. For single reads, the prior already gives the transcripts' factors."""
        model = self._weight_model(self.prior)
        return model if self._is_single else model._replace(transcript_factors=np.ones(0))

    def overhang_tally(self) -> OverhangTally | None:
        """None where lengths do not matter, or where the index has the genome around the transcripts."""
        if self._ignores_length or self._options.no_effective_length_correction or not self._is_transcript.all():
            return None
        return OverhangTally(self._lengths, self.assumed_length * (self.library_type[0] == "I"))

    def learn(self, sample: Sequence[Sampled]) -> Models:
        lengths, counts = self._learn(sample) if sample else (self.prior, np.zeros(len(self._lengths)))
        model, effective = self._weight_model(lengths), self._effective_lengths(lengths)
        return Models(self.library_type, lengths, model, effective, counts, self._merged_reads)

    def _learn(self, sample: Sequence[Sampled]) -> tuple[FragmentLengths, Floats]:
        """Abundances given the lengths, a hit of each fragment given both, and the lengths given those, in turn."""
        options, hits = self._options, join_hits([part.hits for part in sample])
        if self.learns_from_coverage and not self._is_transcript.all():
            # Past its ends, a transcript is offered reads that are mostly not its own.
            hits = hits.only((hits.start >= 0) & (hits.length <= self._lengths[hits.transcript] - hits.start))
        draws = uniforms(np.concatenate([part.numbers for part in sample]), Stream.HIT)
        shuffled = np.argsort(np.concatenate([part.keys for part in sample]))
        early_hits = take_rows(hits.offsets, shuffled[: options.num_pre_aux_model_samples])[1]
        # To begin with, only fragments whose hits agree on the length can show it.
        plain = weigh(hits, self._without_lengths)
        chosen = draw_hits(hits, plain.probabilities, np.ones(len(self._lengths)), draws)
        lengths = self._fit_lengths(hits, self._on_transcripts(hits, chosen[~plain.depends_on_lengths]))
        fit = self._fit_to_coverage if self.learns_from_coverage else self._fit_lengths
        if self.learns_from_coverage:  # reads that were placed by a long guess would seem to bear it out
            lengths = FragmentLengths.gamma(SHORT_GUESS, USUAL_SPREAD * SHORT_GUESS, options.fld_max)
        for _ in range(MAX_ROUNDS):
            probabilities = weigh(hits, self._weight_model(lengths)).probabilities
            shares, effective = probabilities.copy(), self._effective_lengths(lengths)
            shares[early_hits] = plain.probabilities[early_hits]
            counts = scvb0.estimate_counts(hits, shares, shuffled, effective, options.forgetting_factor)
            chosen = self._on_transcripts(hits, draw_hits(hits, probabilities, counts / effective, draws))
            before, lengths = lengths, fit(hits, chosen)
            # The next step would be smaller than this one by at least the share of fragments that are in doubt.
            change = abs(lengths.mean - before.mean)
            if change * plain.depends_on_lengths.mean() < SETTLED_BASES:
                break
            if self.learns_from_coverage and change < SETTLED_SHARE * lengths.mean:
                break
        return replace(lengths, overhang=self._fit_overhang(hits, chosen, lengths)), counts

    def _on_transcripts(self, hits: Hits, chosen: Int64s) -> Int64s:
        """Other targets are pieces of the genome, whose ends are not those of molecules."""
        chosen = chosen[chosen >= 0]
        return chosen.compress(self._is_transcript[hits.transcript[chosen]])

    def _fit_lengths(self, hits: Hits, chosen: Int64s) -> FragmentLengths:
        if not self._merged_reads:
            chosen = chosen[hits.orientation[chosen] < Orientation.SF]
        transcripts, starts, sizes = hits.transcript[chosen], hits.start[chosen], hits.length[chosen]
        inside = (starts >= 0) & (sizes <= self._lengths[transcripts] - starts)
        return fit_lengths(transcripts[inside], sizes[inside], self._lengths, self.prior)

    def _fit_to_coverage(self, hits: Hits, chosen: Int64s) -> FragmentLengths:
        if not len(chosen):
            return self.prior
        transcripts, starts, sizes = hits.transcript[chosen], hits.start[chosen].astype(np.int64), hits.length[chosen]
        ahead = np.where(hits.orientation[chosen] & OTHER_STRAND, starts + sizes, self._lengths[transcripts] - starts)
        sd = self._options.fld_sd if "fld_sd" in self._options.model_fields_set else None
        return fit_single_lengths(transcripts, ahead, int(np.quantile(sizes, 0.9)), self._lengths, self.prior, sd)

    def _fit_overhang(self, hits: Hits, chosen: Int64s, lengths: FragmentLengths) -> float:
        # Where the index has the genome around the transcripts, fragments past their ends are its model's to explain.
        if self._ignores_length or not len(chosen) or not self._is_transcript.all():
            return 0.0
        is_chosen, overhangs = np.zeros(len(hits.start)), np.zeros(len(hits.start), np.bool_)
        is_chosen[chosen] = 1
        lone_reach = round(lengths.mean) * (self.library_type[0] == "I")
        overhangs[overhanging(hits, is_chosen, self._without_lengths.transcript_lengths, lone_reach)] = True
        read_length = float(hits.length[chosen].mean()) if self._is_single else None
        return fit_overhang(hits.transcript[chosen], overhangs[chosen], self._lengths, lengths, read_length)

    def _weight_model(self, lengths: FragmentLengths) -> WeightModel:
        """The length terms and the transcripts' factors, as `weights.py` defines them."""
        used = (lengths.widened() if self._is_single else lengths).with_every_length()
        fitting, ones = np.cumsum(used.pmf), np.ones(len(used.pmf))
        pairs = used.pmf if self._weighs_pairs else ones
        lone_reads = fitting + min(used.overhang, 1) * (1 - fitting) if self._weighs_lone_reads else ones
        model = self._without_lengths._replace(length_terms=np.append(pairs, lone_reads))
        if self._weighs_lone_reads if self._is_single else self._weighs_pairs:
            sizes = self._lengths.clip(1)
            return model._replace(transcript_factors=lengths.effective_lengths(sizes) / used.expected_starts(sizes))
        return model

    def _effective_lengths(self, lengths: FragmentLengths) -> Floats:
        if self._ignores_length:
            return np.full(len(self._lengths), TAG_LENGTH)
        if self._options.no_effective_length_correction:
            return np.maximum(self._lengths, 1.0)
        return lengths.effective_lengths(self._lengths)
