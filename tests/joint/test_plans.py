import pytest

from ssof_core.joint.plans import Plan, group_plans


def plan(instrument, order, low, high, slice=0):
    return Plan(instrument, order, slice, (0, 1, 2), (low, high))


def names(plans):
    return [[f"{each.instrument}{each.order}" for each in group] for group in group_plans(plans)]


@pytest.mark.parametrize(("start", "expected"), [(5080, [["a1", "b9"]]), (5090, [["a1"], ["b9"]])])
def test_orders_join_if_they_overlap_enough(start, expected):
    assert names([plan("a", 1, 5000, 5100), plan("b", 9, start, start + 90)]) == expected


def test_staggered_orders_do_not_chain():
    plans = [plan("a", n, 5000 + 80 * n, 5100 + 80 * n) for n in range(5)]
    plans += [plan("b", n, 5030 + 80 * n, 5120 + 80 * n) for n in range(5)]
    assert names(plans) == [[f"a{n}", f"b{n}"] for n in range(5)]


def test_a_merged_spectrum_does_not_gather_every_order():
    plans = [plan("a", 0, 4000, 7000), *(plan("b", n, 5000 + 50 * n, 5060 + 50 * n) for n in range(6))]
    assert sorted(map(len, group_plans(plans))) == [1, 1, 1, 1, 3]


def test_slices_stay_apart_unless_another_instrument_sees_them():
    plans = [plan("a", n, 5000 + 50 * n, 5100 + 50 * n, slice) for n in (0, 1) for slice in (0, 1)]
    assert names(plans) == [["a0"], ["a0"], ["a1"], ["a1"]]
    assert names([*plans, plan("b", 9, 5000, 5060)]) == [["a0", "a0", "b9"], ["a1"], ["a1"]]
