"""The coverage benchmark's batched shortcuts give what the public calls give."""

import runpy

import numpy as np
from support import ROOT


def test_batched_coverage_is_that_of_one_fit_at_a_time():
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "interval_coverage.py"))
    cell = benchmark["Cell"]("ara1", 20, 39)
    (batched, status), (plain, plain_status) = cell.batched(10), cell.one_by_one(10)
    assert list(status) == list(plain_status)
    assert not all(flags.all() for flags in plain.values())
    for method, flags in plain.items():
        np.testing.assert_array_equal(batched[method], flags, method)
