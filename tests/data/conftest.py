import pytest

import jaxrel as jr


@pytest.fixture
def read_text(tmp_path):
    """Reads text, or bytes, from a file called log.csv."""

    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jr.read(path, **options)

    return read


@pytest.fixture
def rows():
    """A fleet's rows as plain tuples, to compare with ones worked out by hand."""
    return lambda fleet: list(fleet.to_frame().itertuples(index=False, name=None))
