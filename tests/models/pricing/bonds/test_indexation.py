import numpy as np
import pytest

from models.errors import InputError
from models.pricing.bonds.indexation import PriceIndex, five_decimals


def reference(levels, *days):
    index = PriceIndex("CPI", np.array(list(levels), "datetime64[M]").astype(np.int64), np.array(list(levels.values())))
    return index.reference(np.array(days, "datetime64[D]").astype(np.int64))[0].tolist()


def test_the_reference_index_runs_between_two_months():
    """The example of 31 CFR 356, appendix B."""
    assert reference({"1996-01": 154.4, "1996-02": 154.9}, "1996-04-16", "1996-04-15") == [154.65, 154.63333]


def test_the_first_of_a_month_needs_one_level_and_other_days_two():
    assert reference({"1996-01": 154.4}, "1996-04-01") == [154.4]
    with pytest.raises(InputError, match="1996-02"):
        reference({"1995-01": 150.3, "1996-01": 154.4}, "1996-04-02")


def test_halves_round_up():
    assert five_decimals(np.array([1.000005, 1.0000049, 1.234565])).tolist() == [1.00001, 1.0, 1.23457]
