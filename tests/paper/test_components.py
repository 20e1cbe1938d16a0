import numpy as np
import pytest

from fpsketch import EstimateFailed
from fpsketch.classic.exact import moment
from fpsketch.data.synthetic import flat, planted, stream, zipf
from fpsketch.lab.trials import Mean, Rate, estimate, run_trials
from fpsketch.paper.c2fp import C2Fp
from fpsketch.paper.const_fp import ConstFp, Prior
from fpsketch.paper.hhr import HHR
from fpsketch.paper.large_cont import LargeCont
from fpsketch.paper.large_cont_with_length import LargeContwLen
from fpsketch.paper.levels import Scaling, Substream
from fpsketch.paper.query_frequency import QueryFrequency
from fpsketch.paper.small_approx import SmallApprox
from fpsketch.paper.small_cont import SmallCont


def test_top_is_the_top_of_all_copies():
    scaling, rng = Scaling(0.2), np.random.default_rng(0)
    for n in (1, 3, 1000):
        masses, v = rng.pareto(1, n), rng.random(n)
        for copies in (range(scaling.k), range(16, 32), range(1)):
            every = masses[:, None] * scaling.k / (np.array(copies) + v[:, None])
            assert np.array_equal(scaling.top(masses, v, copies), scaling.largest(every.ravel()))


def test_levels_and_groups_split_the_copies_by_their_scaling():
    scaling, ids = Scaling(0.4, seed=1), np.arange(500, dtype=np.uint64)
    total = 0
    for level in range(40):
        for group in range(3):
            v = scaling.v(Substream(scaling, level, group, 3).select(ids))
            U = (np.array(scaling.copies(level)) + v[:, None]) / scaling.k
            assert np.all((2.0 ** -(level + 1) <= U) & (2.0**-level > U))
            total += U.size
    assert total == len(ids) * scaling.k


@pytest.mark.parametrize("p", [0.5, 1.5, 1.9])
def test_const_fp_is_within_a_factor_2(p):
    keys = stream(zipf(500))
    values = run_trials(lambda seed: estimate(ConstFp(p, seed=seed), keys), 200)
    assert Rate.of(abs(np.log2(values / moment(zipf(500), p))) <= 1).allows_at_least(0.9)


@pytest.mark.parametrize("p", [0.5, 1.5])
@pytest.mark.parametrize("ratio", [0.25, 4])
def test_a_prior_scales_to_the_lower_of_the_two_extreme_streams(p, ratio):
    assert Prior(8, 100).at(100 * ratio, p) == 8 * min(ratio, ratio**p)


def test_small_approx_fails_one_update_past_its_quota():
    sketch = SmallApprox(1.5, 0.2)
    sketch.update(range(4096))
    assert sketch.estimate().value == pytest.approx(4096, rel=0.3)
    sketch.add(0)
    with pytest.raises(EstimateFailed, match="at most 4,096"):
        sketch.estimate()


def test_query_frequency_is_unbiased_and_reads_only_its_window():
    f = np.array([2000, *flat(8000)])

    def trial(seed):
        query = QueryFrequency([0], window=500)
        query.update(stream(f, seed=seed)[:500])
        query.update([0] * 100)
        return query.rates()[0]

    assert Mean.of(run_trials(trial, 200)).allows(0.2)
    short = QueryFrequency([0], window=5)
    short.update([0] * 4)
    assert short.rates()[0] == 0


@pytest.mark.parametrize("p", [1.2, 1.5])
def test_hhr_finds_a_heavy_key_in_a_short_prefix(p):
    f = planted(100_000, p)

    def trial(seed):
        hhr = HHR.sized(p, 0.4, f.sum(), moment(f, p), seed=seed)
        assert hhr.length < f.sum() / 10
        hhr.update(stream(f, seed=seed)[: hhr.length])
        return 0 in hhr.candidates()

    assert Rate.of(run_trials(trial, 50)).allows_at_least(0.9)


def test_a_search_that_is_cut_short_fails():
    with pytest.raises(EstimateFailed, match="needs 40 updates and saw only 0"):
        HHR(10, 4).candidates()
    with pytest.raises(EstimateFailed, match="the stream ended"):
        LargeContwLen(1.5, 0.2, L=1e9, m_hat=10**6).query(10)


def true_top(f, p, scaling, copies):
    return scaling.top(f ** float(p), scaling.v(np.arange(len(f))), copies)


@pytest.mark.parametrize("p", [0.5, 1.5, 1.9])
def test_small_cont_recovers_the_true_scaled_values(p):
    f, small = np.concatenate([flat(200_000), flat(30_000, 30)]), SmallCont(p, 0.2, seed=1)
    small.update(stream(f))
    truth = true_top(f, p, small.scaling, range(small.scaling.k))
    assert np.median(abs(small.query() / truth - 1)) < 0.1


def test_small_cont_reads_a_count_past_its_cap_from_the_time_it_got_there():
    f, small = np.array([300_000, 100_000]), SmallCont(1.5, 0.2)
    small.update(stream(f))
    assert small._pool.counts.dtype == np.int16 and small._pool.ids.dtype == np.uint32
    truth = true_top(f, 1.5, small.scaling, range(small.scaling.k))
    assert small.query() == pytest.approx(truth, rel=0.04)  # five deviations


def test_small_cont_frees_the_levels_that_it_hands_over():
    f, small = flat(300_000), SmallCont(1.5, 0.2)
    small.update(stream(f))
    before = small.nbytes
    small.start_at(small.scaling.K + 5)
    assert small.nbytes < before
    v = small.scaling.v(np.arange(len(f)))
    assert small.query()[:20] == pytest.approx(np.sort(256 / v[v < 2**-5])[::-1][:20])
    with pytest.raises(ValueError, match="level must be"):
        small.start_at(0)


def test_the_papers_schedule_gives_the_same_answer_in_less_memory():
    f = np.array([1_500_000, 900_000, 600_000])
    keys, prior = stream(f), Prior(moment(f, 1.2), int(f.sum()))
    one, side_by_side = (C2Fp(1.2, 0.2, prior, buckets=buckets) for buckets in (1, None))
    for sketch in (one, side_by_side):
        assert estimate(sketch, keys) == pytest.approx(prior.G, rel=0.2)
        assert sketch.answer().large_share > 0
    assert one.large_cont.levels < side_by_side.large_cont.levels
    peaks = [LargeContwLen(1.2, 0.2, prior.G, prior.m, buckets=b).nbytes for b in (1, None)]
    assert 50 * peaks[0] < peaks[1]


def test_large_cont_never_gives_a_level_back():
    large = LargeCont(1.5, 0.2, Prior(1e9, 10**6))
    large.update(np.zeros(2**17, int))
    levels = len(large.running.plan)
    large.prior = Prior(1, 10**6)
    large.update(np.zeros(2**19, int))
    assert large.levels == levels > 0
    assert large.query()[0] > 0
