import pytest

from stxr.reading import open_stations


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and open it."""

    def write_and_open(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return open_stations(tmp_path / name, **options)

    return write_and_open
