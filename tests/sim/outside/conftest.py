import pytest

from tests.sim.outside.bench import Programs


@pytest.fixture
def programs():
    with Programs() as started:
        yield started
