"""The record is checked when its notes are first read, and once."""

import pickle
from unittest import mock

import jaxrel as jr
from jaxrel.data.checks import record

USED = {
    "system": [1] * 30,
    "time": [180_000 + 500 * n for n in range(30)],
    "event": ["failure"] * 29 + ["end"],
}


def test_the_record_is_checked_once_and_only_on_demand():
    with mock.patch.object(record, "late_start", wraps=record.late_start) as check:
        fleet = jr.read(USED)
        copy = pickle.loads(pickle.dumps(fleet))
        assert check.call_count == 0
        assert "observed_from" in fleet.notes[0] and fleet.notes is fleet.notes
        assert check.call_count == 1
    assert copy.notes == fleet.notes
