import numpy as np
import pytest

from fpsketch import DeterministicFp
from fpsketch.classic.exact import moment
from fpsketch.data.synthetic import SHAPES, flat, shape, stream, zipf
from fpsketch.lab.trials import Mean, Rate, estimate, run_trials
from fpsketch.paper.deterministic import choose_prime, extract

PREFIX_KEYS = 800  # at delta = 0.1


def ratios(f, p, trials, seed=0):
    def trial(seed):
        return estimate(DeterministicFp(p, 0.2), stream(f, seed=seed))

    return run_trials(trial, trials, seed) / moment(f, p)


@pytest.mark.parametrize("p", [0.25, 0.5, 1.5, 1.9])
def test_within_eps_on_every_shape(p):
    cases = [shape(name, m, p) for name in SHAPES for m in (1000, 50_000)]
    results = [ratios(f, p, 4, seed) for seed, f in enumerate(cases)]
    assert Rate.within(results, 0.2).allows_at_least(0.9)
    assert abs(np.median(results, axis=1) - 1).max() < 0.4


@pytest.mark.parametrize("p", [0.5, 1.5])
def test_streams_that_end_soon_after_the_hand_over(p):
    results = [ratios(flat(PREFIX_KEYS + extra), p, 15) for extra in (0, 1, 50, 800, 2400, 5000)]
    assert Rate.within(results, 0.2).allows_at_least(0.9)
    assert np.all(results[0] == 1)


@pytest.mark.parametrize("f", [zipf(10**6, n=100), flat(70_000, 100)])
def test_exact_on_few_keys(f):
    sketch = DeterministicFp(1.5, 0.2)
    sketch.update(stream(f))
    answer = sketch.estimate()
    assert answer.low == answer.high == pytest.approx(moment(f, 1.5), rel=1e-12)
    assert sketch.randomized is None and sketch.nbytes < 20_000


def test_a_late_frequent_key_is_counted_approximately():
    sketch = DeterministicFp(1.5, 0.2)
    sketch.update(np.arange(10, 200))
    sketch.update(stream([200_000, 100_000]))
    answer, truth = sketch.estimate(), moment([200_000, 100_000, *flat(190)], 1.5)
    assert answer.low < answer.value < answer.high
    assert answer.value == pytest.approx(truth, rel=0.03)


def test_the_order_is_the_only_coin():
    def coins(seed):
        sketch = DeterministicFp(1.5, 0.4)
        sketch.update(stream(flat(PREFIX_KEYS), seed=seed))
        return sketch.prime, bin(sketch.randomized.seed).count("1")

    assert coins(1) == coins(1)
    primes, ones = run_trials(coins, 100).T
    assert len(set(primes)) > 95
    assert Mean.of(ones).allows(32)


def test_extract_takes_the_rarest_keys_in_order_of_id():
    ids, counts = np.array([9, 2, 5, 7], np.uint64), np.array([1, 50, 2, 1])
    assert extract(ids, counts, np.array([True, True, False, False]), 3) == 0b100


def test_different_bits_give_different_primes():
    primes = [choose_prime(bits) for bits in (0, 1, 2, 2**16 - 1)]
    assert primes == sorted(set(primes)) and primes[-1] < 2**31
    assert all(pow(2, q - 1, q) == pow(3, q - 1, q) == 1 for q in primes)
