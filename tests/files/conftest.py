import pytest

from tests.files.support import Contact


@pytest.fixture
def contact(tmp_path):
    contact = Contact(tmp_path / "data")
    yield contact
    contact.worker.close()
