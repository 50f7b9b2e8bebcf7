"""A few of the pairs that `python -m benchmarks.pairs` runs in full."""

import random

import pytest

from tests import pairs


@pytest.mark.slow
def test_random_pairs_of_features_conserve_energy_on_one_rank_and_two():
    drawn = random.Random(0).sample([pair for pair in pairs.PAIRS if "3-D" not in pair], 8)
    one, two = {pair: pairs.outcome(pair) for pair in drawn}, pairs.on_ranks(drawn, 2)
    assert sum(isinstance(each, dict) for each in one.values()) >= 4
    for pair in drawn:
        assert not pairs.faults(pair, one[pair]) + pairs.differences(one[pair], two[pair]), pair


def test_lost_heat_and_a_refusal_that_names_neither_feature_are_faults():
    leaking = {"heat_flow.left": [1.0, 0.1], "heat_flow.right": [-0.95, 0.1]}
    assert pairs.faults("magnet+shear", leaking) == ["0.05 of the heat is lost"]
    assert pairs.faults("magnet+shear", "something is wrong")
    assert pairs.faults("magnet+shear", pairs.UNSOLVED + "the shear")
    assert not pairs.faults("darcy+shear", pairs.outcome("darcy+shear"))
