import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpsketch import OrderCheck
from fpsketch.data import real, synthetic
from fpsketch.lab.trials import Rate, run_trials

REPEATING = [name for name in synthetic.SHAPES if name not in ("all distinct", "one key")]


def checked(items):
    check = OrderCheck()
    check.update(items)
    return check.result()


@pytest.mark.parametrize("m", [111, 2000])
@pytest.mark.parametrize("shape", ["2 keys", "19 keys", "one of 15", *REPEATING, "all distinct"])
def test_false_alarms_are_rare(m, shape):
    special = {
        "2 keys": synthetic.flat(m, m // 2),
        "19 keys": synthetic.flat(m, m // 19),  # one collision in the CountSketch moves F_2 by 10%
        "one of 15": np.append(15, synthetic.flat(m - 15)),
    }
    f = special[shape] if shape in special else synthetic.shape(shape, m, 1.5)
    passes = run_trials(lambda seed: checked(synthetic.stream(f, seed=seed)).looks_random, 200)
    assert Rate.of(passes).allows_at_least(0.98)


@pytest.mark.parametrize("shape", REPEATING)
@pytest.mark.parametrize("order", synthetic.ORDERS)
def test_only_the_shuffled_order_passes(shape, order):
    result = checked(synthetic.stream(synthetic.shape(shape, 100_000, 1.5), order))
    assert result.conclusive and result.looks_random == (order == "shuffled")
    cue = {"shuffled": "random order", "even": "keep apart"}.get(order, "cluster")
    assert cue in result.reason


def test_a_drift_that_leaves_nearby_pairs_alone():
    m = 100_000
    result = checked(np.random.default_rng(0).random(m) < np.linspace(0.35, 0.65, m))
    assert result.collision_ratio == pytest.approx(1.03, abs=0.01)
    assert not result.looks_random and "early" in result.reason


def test_real_data():
    flights = real.flights()
    assert not checked(flights).looks_random
    assert checked(flights.sample(frac=1, random_state=0)).looks_random
    assert checked(real.kjv_words()).looks_random


@pytest.mark.parametrize(
    ("items", "cue"),
    [([], "short"), ([None], "short"), ([1, 1, 2, 2], "short"), (range(100_000), "rarely")],
)
def test_too_little_evidence_is_no_alarm(items, cue):
    result = checked(items)
    assert result.looks_random and not result.conclusive and cue in result.reason


def test_memory_is_fixed_and_honestly_counted():
    check = OrderCheck()
    before = check.nbytes
    check.update(np.arange(1_000_000))
    assert before == check.nbytes < len(pickle.dumps(check)) < check.nbytes + 1500 < 34_000


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.sampled_from([31, 32, 33, 64, 512]) | st.integers(0, 1500), max_size=8))
def test_batching_and_pickling_change_nothing(cuts):
    items = synthetic.stream(synthetic.zipf(1500), "drifting")
    check = OrderCheck()
    for part in np.split(items, sorted(cuts)):
        check.update(part)
        check.result()
        check = pickle.loads(pickle.dumps(check))
    assert check.result() == checked(items)
