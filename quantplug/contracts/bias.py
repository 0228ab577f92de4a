"""Bias models give factors for fragments. The core fits them together and makes effective lengths."""

from typing import Any, NamedTuple

from quantplug.contracts.learned import Learned
from quantplug.support.arrays import Bytes, Floats, Int32s

FIVE_PRIME, THREE_PRIME = 1, 2


class Fragments(NamedTuple):
    """Pieces of transcripts. Each has at least one base, and lies wholly inside its transcript."""

    transcript: Int32s
    start: Int32s
    length: Int32s


class Evidence(NamedTuple):
    """Fragments as a model described them, and how many fragments each one stands for."""

    features: Any
    weights: Floats
    # Bit 0 is set if the 5′ end was sequenced, bit 1 if the 3′ end was. A lone read's other end is drawn.
    known_ends: Bytes


class BiasModel:
    """Says how much more or less often than by chance a fragment is sequenced."""

    # True if a fragment's factor differs between the transcripts that hold it, as with position bias.
    # The core then also applies it to each hit.
    weighs_hits = False

    def features(self, fragments: Fragments) -> Any:
        """What `fit` and `factors` need to know of the fragments. Called from several threads at once."""
        raise NotImplementedError

    def fit(self, observed: Evidence, expected: Evidence) -> None:
        """Learn from the sample, and from what it would be if every bias but this one were at work.

        Both have the same total weight. It is called again until all the models agree.
        """
        raise NotImplementedError

    def factors(self, features: Any) -> Floats:
        """A factor above 0 for each fragment, at any scale. Called after `fit`, from several threads."""
        raise NotImplementedError

    def mean_factors(self, fragments: Fragments, spans: Int32s) -> Floats:
        """For effective lengths: the mean factor of the `spans` fragments that each given one stands for.

        They have its length, and start at consecutive bases from start − span // 2. The default takes the given
        fragment's own factor. Override it if the factor jumps from one base to the next.
        """
        return self.factors(self.features(fragments))

    def learned(self) -> Learned:
        return Learned()


class AbundanceBiasModel(BiasModel):
    """A bias model that looks at finished estimates and not at fragments. It moves TPM, never counts."""

    def length_factors(self, counts: Floats, effective_lengths: Floats) -> Floats:
        """A factor above 0 for each transcript's effective length."""
        raise NotImplementedError
