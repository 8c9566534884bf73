"""Paths and small helpers for all tests."""

import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"


def reference(name):
    return json.loads((REFERENCE / name).read_text())


def real_data(name):
    """Public data that is not ours to ship; tests that need it skip where it is absent."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not beside the checkout")
    return path
