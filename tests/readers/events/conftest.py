import pytest

from tests.readers.events.reading import load


@pytest.fixture
def read(tmp_path):
    """Store text or bytes under a name that tells nothing, and read it."""

    def read(content, **options):
        path = tmp_path / "upload"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, **options)

    return read
