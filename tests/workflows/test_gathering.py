"""Joining the blocks of training files that hold few footprints."""

import numpy as np

from emuray.core.maps.quantity import Quantity
from emuray.core.maps.units import Units
from emuray.training.data.shards import ReadBlock, Remarks, gathered
from tests import synthetic

RUNS = synthetic.footprints(4, 1)


def block(piece, row, **changes):
    rows = np.array([row])
    made = ReadBlock(piece, rows, RUNS.read(rows), RUNS.units, RUNS.grid, Quantity(), RUNS.receptors[rows], rows * 1.0)
    return made._replace(**changes)


def pieces(blocks, remarks):
    return [np.ravel(one.piece).tolist() for one in gathered(iter(blocks), remarks)]


def test_like_blocks_become_one_with_their_rows_in_order():
    (found,) = gathered(iter([block(0, 2), block(1, 0), block(2, 3)]), Remarks([], {}))
    np.testing.assert_array_equal(found.values, RUNS.read([2, 0, 3]))
    np.testing.assert_array_equal(found.receptors.time, RUNS.receptors.time[[2, 0, 3]])
    assert found.piece.tolist() == [0, 1, 2] and found.rows.tolist() == found.particles.tolist() == [2, 0, 3]


def test_other_grids_and_units_stay_apart():
    moved = synthetic.grid(lon=1.0)
    blocks = [block(0, 0), block(1, 1, grid=moved), block(2, 2, grid=moved), block(3, 3, grid=moved, units=Units("s"))]
    assert pieces(blocks, Remarks([], {})) == [[0], [1, 2], [3]]


def test_a_file_that_turns_out_bad_shares_no_block_with_a_good_one():
    remarks = Remarks([], {})

    def reading():
        yield from (block(0, 0), block(1, 1), block(1, 2))
        remarks.skipped[1] = "it is damaged"
        yield block(2, 3)

    assert pieces(reading(), remarks) == [[0], [1], [2]]
