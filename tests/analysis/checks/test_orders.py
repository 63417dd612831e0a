import numpy as np

from ssof_core import recombine
from tests.analysis.checks.runs import faults, run_of

NOISE = np.random.default_rng(2).normal(size=(6, 40))


def test_two_camps_of_orders_fail():
    run = run_of(0, 0, 0, 0, 0, *[150 * NOISE[0]] * 3)
    said = faults(run.checks)["order-agreement"]
    assert said.startswith("fail: toy order 105-107 disagrees with order 100-104")


def test_one_bad_order_among_many_is_only_left_out():
    run = run_of(0, 0, 0, 0, 0, 0, 20 * NOISE[0])
    assert (run.orders[-1].used, faults(run.checks)) == (False, {})


def test_orders_that_all_disagree_whether_or_not_their_errors_are_raised():
    run = run_of(*1.5 * NOISE)
    for each in (run, recombine(run, rescale_errors=False)):
        assert "the orders disagree by 3." in faults(each.checks)["order-agreement"]


def test_a_lone_order_and_one_that_fits_badly():
    assert "only one order" in faults(run_of(orders=1).checks)["order-agreement"]
    run = run_of()
    *others, last = run.orders
    last = last.replace(fit=last.fit.replace(models=[last.model.replace(reduced_chi2=5)]))
    assert "fit badly: 103" in faults(recombine(run.replace(orders=[*others, last])).checks)["model-fit"]


def test_a_term_that_is_left_unfitted_is_named_with_its_symptom():
    run = run_of()
    orders = [order.replace(fit=order.fit.replace(unfitted={"lsf": 20.0, "fringes": 900.0})) for order in run.orders]
    said = faults(recombine(run.replace(orders=orders)).checks)["model-fit"]
    assert "order 100-103 look like a ripple along the order" in said
    assert "errors cannot be trusted" in said
