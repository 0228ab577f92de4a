import pytest

from fuzz import fuzz


@pytest.mark.parametrize("name", ["reads", "fasta", "annotation"])
def test_damaged_input_is_taken_or_refused_by_name(tmp_path, name):
    taken = sum(fuzz(name, seed, tmp_path) for seed in range(400))
    assert 20 < taken < 380
