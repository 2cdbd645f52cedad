import pytest

from tests.support.disputed import play_the_day


@pytest.fixture
def day(desk):
    return play_the_day(desk("hu-hr-daily"))
