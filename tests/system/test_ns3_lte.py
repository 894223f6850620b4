"""The LTE checker tells blocks that decode from blocks that do not."""

import pytest

from tests.support.ns3.lte_blocks import uplink_blocks

pytestmark = pytest.mark.system


def test_block_sizes_are_those_of_the_standards_uplink():
    # 3GPP TS 36.213, tables 8.6.1-1 and 7.1.7.2.1-1. The downlink's MCS 10 on 6 blocks has 936 bits.
    bits = {(0, 1): 16, (10, 6): 1032, (11, 6): 1032, (20, 25): 10_680, (28, 100): 75_376}
    assert [block.bits for block in uplink_blocks((*mode, 30) for mode in bits)] == list(bits.values())


@pytest.mark.parametrize(
    ("mcs", "resource_blocks", "too_low_db", "enough_db"),
    [(0, 6, -9, -4), (10, 6, 2, 7), (20, 25, 10, 15), (28, 100, 18, 23)],
)
def test_a_block_is_lost_at_one_snr_and_decoded_five_decibels_higher(mcs, resource_blocks, too_low_db, enough_db):
    lost, decoded = uplink_blocks([(mcs, resource_blocks, too_low_db), (mcs, resource_blocks, enough_db)])
    assert lost.error_rate > 0.9
    assert decoded.error_rate < 0.01


def test_at_one_snr_a_faster_mode_loses_more_blocks():
    slower, middle, faster = (block.error_rate for block in uplink_blocks((mcs, 6, 4.5) for mcs in (11, 12, 13)))
    assert slower < middle < faster


def test_a_mode_that_lte_lacks_is_refused():
    with pytest.raises(AssertionError, match="no MCS 29"):
        uplink_blocks([(29, 1, 30)])
