"""The options of the quasi mapper, with salmon 1.10's names and defaults."""

from typing import Any

from pydantic import field_validator, model_validator

from quantplug.api import Options, option

PRESETS: dict[str, dict[str, Any]] = {
    "mimic_bt2": {"discard_orphans_quasi": True, "go": 5, "ge": 3},
    "mimic_strict_bt2": {
        "discard_orphans_quasi": True,
        "min_score_fraction": 0.8,
        "ma": 1,
        "mp": 0,
        "go": 25,
        "ge": 25,
    },
}


class QuasiIndexOptions(Options):
    kmer_len: int = option(31, "shortest exact match that is sure to be found", short="k", ge=11, le=31)

    @field_validator("kmer_len")
    @classmethod
    def _odd(cls, length: int) -> int:
        if length % 2 == 0:
            raise ValueError("it must be odd")
        return length


class QuasiOptions(Options):
    sketch: bool = option(False, "plain quasi-mapping: exact matches only, with no scores")
    ma: int = option(2, "score of a match", advanced=True, ge=1, le=127)
    mp: int = option(-4, "score of a mismatch; its sign is ignored", advanced=True, ge=-127, le=127)
    go: int = option(6, "penalty for opening a gap", advanced=True, ge=0, le=127)
    ge: int = option(2, "penalty for each base of a gap", advanced=True, ge=0, le=127)
    bandwidth: int = option(15, "most bases of net gap in a read with several gaps; 0 allows no gap", advanced=True)
    min_score_fraction: float = option(0.65, "share of a perfect score to exceed", advanced=True, ge=0, le=1)
    score_exp: float = option(1.0, "a hit weighs exp(−scoreExp × its shortfall)", advanced=True, ge=0)
    min_aln_prob: float = option(1e-5, "drop hits that weigh less than this", advanced=True, ge=0, le=1)
    hard_filter: bool = option(False, "keep only the best-scoring hits", advanced=True)
    softclip: bool = option(False, "let the ends of any read go unaligned", advanced=True)
    softclip_overhangs: bool = option(False, "the same, only past the ends of a transcript", advanced=True)
    decoy_threshold: float = option(1.0, "drop hits below this share of a decoy's score", advanced=True, ge=0)
    dovetail_tolerance: int | None = option(None, "most bases by which mates may pass each other", advanced=True, ge=0)
    allow_dovetail: bool = option(False, "no such limit, which is the default", advanced=True)
    discard_orphans_quasi: bool = option(False, "drop pairs of which only one mate maps", advanced=True)
    recover_orphans: bool = option(False, "search near a lone mate in however many places", advanced=True)
    max_occs_per_hit: int = option(1000, "skip commoner seeds, if a read has others", advanced=True, ge=1, le=100_000)
    mimic_bt2: bool = option(False, "no orphans, gap penalties 5 and 3", flag="mimicBT2", advanced=True)
    mimic_strict_bt2: bool = option(False, "no orphans, no gaps, fraction 0.8", flag="mimicStrictBT2", advanced=True)

    @model_validator(mode="after")
    def _one_preset(self) -> "QuasiOptions":
        if self.mimic_bt2 and self.mimic_strict_bt2:
            raise ValueError("--mimicBT2 and --mimicStrictBT2 set the same scores. Give one of them")
        scoring = self.model_fields_set - {
            "sketch",
            "discard_orphans_quasi",
            "recover_orphans",
            "max_occs_per_hit",
            "dovetail_tolerance",
            "allow_dovetail",
        }
        changed = sorted(key for key in scoring if getattr(self, key) != type(self).model_fields[key].default)
        if self.sketch and changed:
            raise ValueError(f"--sketch does no scoring, so {changed[0]} cannot apply. Leave out one of them")
        return self

    def with_preset(self) -> "QuasiOptions":
        """A preset overrides single scores, as in salmon."""
        return self.model_copy(update=self._preset())

    def idle(self, paired: bool, has_decoys: bool) -> list[str]:
        """The options that can have no effect in such a run."""
        idle_if = {
            "recover_orphans": not paired,
            "discard_orphans_quasi": not paired,
            "dovetail_tolerance": not paired or self.allow_dovetail,
            "decoy_threshold": not has_decoys,
            "bandwidth": self.mimic_strict_bt2,
            "min_aln_prob": self.hard_filter,
            "score_exp": self.hard_filter,
        }
        overridden = [key for key, value in self._preset().items() if getattr(self, key) != value]
        return [key for key, is_idle in idle_if.items() if is_idle] + overridden

    def _preset(self) -> dict[str, Any]:
        return next((values for key, values in PRESETS.items() if getattr(self, key)), {})
