import numpy as np
import pytest

from fpsketch import Exact
from fpsketch.classic.bptree import HH1, HH2, BPTree
from fpsketch.classic.countsketch import CountSketch
from fpsketch.classic.exact import moment
from fpsketch.classic.misra_gries import MisraGries
from fpsketch.data.synthetic import ORDERS, flat, stream, zipf
from fpsketch.lab.trials import Rate, run_trials


def one_heavy_key(heaviness, seed, light=2500):
    return stream([int(heaviness * light**0.5), *flat(light)], seed=seed)


def test_exact_counts_through_many_growths():
    f, exact = zipf(100_000), Exact(0.5)
    exact.update(stream(f) << 40)
    assert np.array_equal(exact.frequencies(), np.sort(f)[::-1])
    assert exact.estimate().value == pytest.approx(np.sqrt(f).sum())


def test_exact_entropy():
    exact = Exact(1)
    assert exact.entropy().value == exact.estimate().value == 0
    exact.update(list("aaaabbcd"))
    assert exact.entropy().value == 1.75


@pytest.mark.parametrize("order", ORDERS)
def test_misra_gries_undercounts_by_at_most_its_bound(order):
    f, summary = zipf(20_000), MisraGries(30)
    summary.update(stream(f, order))
    short = f[:100] - [summary.frequency(key) for key in range(100)]
    assert short.min() >= 0 and short.max() <= f.sum() / 31
    assert len(summary.candidates()) <= 30


@pytest.mark.parametrize("stride", [1, 2**32, 2**48])
def test_countsketch_errs_by_the_root_of_f2_over_width(stride):
    f, keys = flat(40_000, 10), np.arange(4000) * stride
    sketch = CountSketch(256)
    sketch.update(stream(f) * stride)
    errors = sketch.frequencies(keys) - f
    # The median of five rows has 0.54 of one row's deviation.
    assert 0.4 < errors.std() / np.sqrt(moment(f, 2) / 256) < 0.7
    assert sketch.second_moment() == pytest.approx(moment(f, 2), rel=0.25)


def test_a_capped_counter_sticks_at_infinity():
    sketch = CountSketch(1, rows=1, bits=8)
    sketch.update([0] * 127)
    sketch.update(np.arange(1, 1000))
    assert sketch.frequencies([0])[0] == np.inf and sketch.nbytes == 1


def test_hh1_learns_the_heavy_keys_label():
    def trial(seed):
        learner = HH1(sigma=1600, seed=seed)
        learner.update(one_heavy_key(32, seed))
        label = int(learner.labels([0])[0])
        return learner.bits[:20] == [label >> r & 1 for r in range(20)] and learner.candidate == 0

    assert Rate.of(run_trials(trial, 100)).allows_at_least(0.9)


def test_hh2_needs_no_sigma_but_needs_heaviness():
    def rate(heaviness):
        def trial(seed):
            finder = HH2(seed=seed)
            finder.update(one_heavy_key(heaviness, seed))
            return 0 in finder.candidates()

        return Rate.of(run_trials(trial, 200))

    assert rate(16).allows_at_least(0.95) and rate(0.5).allows_at_most(0.2)


@pytest.mark.parametrize("order", ["shuffled", "sorted"])
def test_bptree_finds_all_heavy_keys_and_no_light_one(order):
    f = np.array([*[100] * 5, *flat(10_000, 2)])  # the five are 1/3-heavy

    def trial(seed):
        tree = BPTree(0.33, seed=seed)
        tree.update(stream(f, order, seed))
        found = tree.heavy_hitters()
        return set(found) == set(range(5)) and all(abs(x - 100) < 25 for x in found.values())

    assert Rate.of(run_trials(trial, 60)).allows_at_least(0.9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MisraGries(0), "counters must be"),
        (lambda: MisraGries(10**12), "GiB"),
        (lambda: CountSketch(10**10), "GiB"),
        (lambda: CountSketch(8, bits=7), "bits must be"),
        (lambda: BPTree(1e-5), "GiB"),
        (lambda: Exact(-1), "p must be"),
        (lambda: CountSketch(8).frequencies([None]), "missing values"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()
