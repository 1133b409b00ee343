import pytest

from tests.support.rooms import write_rooms


@pytest.fixture
def rooms(tmp_path):
    """A folder with the smallest knowledge base."""
    return write_rooms(tmp_path / "kb")
