import pytest

from tests.logs.reading import text


@pytest.fixture
def log(tmp_path):
    """Writes lines, or bytes, to a file."""

    def write(*content, name="access.log"):
        path = tmp_path / name
        path.write_bytes(content[0] if isinstance(content[0], bytes) else text(content))
        return path

    return write
