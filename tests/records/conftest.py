import pytest

from tests.records.reading import read


@pytest.fixture
def read_text(tmp_path):
    def read_text(text, *columns, **options):
        path = tmp_path / "log"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read(path, *columns, **options)

    return read_text
