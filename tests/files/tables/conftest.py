import pytest

from flintpy.files.tables.read import ReadOptions, read_sheet


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it."""

    def save_and_read(content, name="t.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sheet(path, ReadOptions(**options))

    return save_and_read
