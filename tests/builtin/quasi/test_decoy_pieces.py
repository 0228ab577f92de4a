"""The stretches of a decoy that the index keeps, against a mask made base by base."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from quantplug.api import PackedSequences
from quantplug_builtin.mappers.quasi import decoys
from quantplug_builtin.mappers.quasi.scan import scan
from quantplug_builtin.mappers.quasi.table import seed_shape, seed_table, sorted_keys

SIZE, COPIED, GAP = 12_000, 100, 200
PLACES = st.lists(st.integers(0, SIZE // GAP - 1), max_size=5)


@settings(max_examples=30)
@given(PLACES, PLACES, st.booleans(), st.booleans())
def test_pieces_are_the_flanks_of_shared_seeds_without_gaps(copies, gaps, is_diverged, is_reverse):
    rng = np.random.default_rng(1)
    transcript, decoy = (rng.integers(4, size=size, dtype=np.uint8) for size in (COPIED, SIZE))
    copy, flank = transcript.copy(), decoys.SHORT_FLANK if is_diverged else decoys.LONG_FLANK
    copy[[30, 70]] ^= is_diverged
    for place in copies:
        decoy[GAP * place :][:COPIED] = 3 - copy[::-1] if is_reverse else copy
    for place in gaps:
        decoy[GAP * place :][:GAP] = 4
    own, shape = PackedSequences.of([transcript]), seed_shape(31, 4096, 1 << 20)
    table = seed_table(sorted_keys(scan(own, shape, 1), 1), shape)
    is_kept = np.zeros(SIZE, bool)
    for piece in decoys.competing_pieces(decoy, own, table, 1):
        is_kept[piece.ctypes.data - decoy.ctypes.data :][: len(piece)] = True
    distance = np.full(SIZE, SIZE)
    for place in set(copies) - set(gaps):
        distance = np.minimum(distance, abs(np.arange(SIZE) - (GAP * place + COPIED // 2)))
    assert is_kept[(distance < flank) & (decoy < 4)].all()
    assert not is_kept[(distance > flank + COPIED) | (decoy == 4)].any()
