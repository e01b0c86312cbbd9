import gc

import pytest

from common.collector import THRESHOLDS, collecting_seldom


@pytest.mark.parametrize(("own", "during"), [(700, THRESHOLDS), (0, (0, 7)), (10**6, (10**6, 7))])
def test_a_process_gets_its_own_setting_back_even_after_an_error(own, during):
    before = gc.get_threshold()
    gc.set_threshold(own, 7, 3)
    try:
        with pytest.raises(KeyError), collecting_seldom():
            assert gc.get_threshold() == (*during, 3)
            raise KeyError
        assert gc.get_threshold() == (own, 7, 3)
    finally:
        gc.set_threshold(*before)
