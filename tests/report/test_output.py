"""The commands' JSON and CSV. Long tables take a faster path than short ones."""

import io
import json

import numpy as np
import pandas as pd
from click.testing import CliRunner

from jaxrel.cli import output, reporting


def test_a_long_table_reads_back_exactly_as_a_short_one(monkeypatch):
    random = np.random.default_rng(0).normal(size=41) * 10.0 ** np.arange(-20, 21)
    numbers = [*random, 2.0, -3.0, -0.0, 1e15, 1e21, 5e-324, np.nan, np.inf, -np.inf]
    columns = {
        'say "x"': numbers,
        "count": np.arange(50) + 2**60,
        "single": np.float32(0.1),
        "worse": [True, False] * 25,
        "name": ['a"\\\n泵', None] * 25,
        "mixed": pd.array([1, True, "1", None, 1.0] * 10, object),
        "some": pd.array([1, None] * 25, "Int64"),
        "kind": pd.Categorical(["a", None] * 25),
    }
    document = {"p": np.nan, "table": pd.DataFrame(columns).rename_axis("system"), "notes": ("a",)}
    short, short_csv = output.json_text(document), output.csv_text(document["table"])
    monkeypatch.setattr(output, "_LONG", 7)
    long = output.json_text(document)
    assert len(long) < len(short) and repr(json.loads(long)) == repr(json.loads(short))
    assert [row['say "x"'] for row in json.loads(long)["table"]] == [*numbers[:-3], None, "inf", "-inf"]
    texts = output.csv_text(document["table"]), short_csv
    fast, slow = (pd.read_csv(io.StringIO(text), dtype=str).astype({'say "x"': float}) for text in texts)
    pd.testing.assert_frame_equal(fast, slow, check_exact=True)


def test_the_report_takes_one_format(tmp_path):
    result = CliRunner().invoke(
        reporting.report, ["harvesters", "--json", "--csv", "-o", str(tmp_path / "a")]
    )
    assert result.exit_code == 2 and "not both" in result.output
