"""Cutting a stream, asking on the way and pickling half-way change nothing."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpsketch import DeterministicFp, Exact, RndFp
from fpsketch.classic.bptree import BPTree
from fpsketch.classic.countsketch import CountSketch
from fpsketch.classic.misra_gries import MisraGries
from fpsketch.data.synthetic import stream, zipf

KEYS = stream(zipf(80_000, 0.9))
SUMMARIES = {
    "Exact": (lambda: Exact(0.5), Exact.estimate),
    "RndFp 0.5": (lambda: RndFp(0.5, 0.4), RndFp.answer),
    "RndFp 1.5": (lambda: RndFp(1.5, 0.4, 0.05), RndFp.answer),
    "DeterministicFp": (lambda: DeterministicFp(1.5, 0.4), DeterministicFp.estimate),
    "MisraGries": (lambda: MisraGries(20), lambda s: s.candidates().tolist()),
    "CountSketch": (lambda: CountSketch(32), CountSketch.second_moment),
    "BPTree": (lambda: BPTree(0.4), BPTree.heavy_hitters),
}
near_a_doubling = st.builds(lambda i, d: 2**i + d, st.integers(2, 16), st.integers(-2, 2))


@pytest.mark.parametrize("name", SUMMARIES)
@settings(derandomize=True, deadline=None, max_examples=12, database=None)
@given(st.lists(st.integers(0, len(KEYS)) | near_a_doubling, max_size=8))
def test_batches_and_pickles_change_nothing(name, cuts):
    make, ask = SUMMARIES[name]
    whole, cut = make(), make()
    whole.update(KEYS)
    for part in np.split(KEYS, sorted(cuts)):
        for item in part[:3]:
            cut.add(float(item))
        cut.update(part[3:])
        ask(cut)
        cut = pickle.loads(pickle.dumps(cut))
    assert (ask(cut), cut.count, cut.nbytes) == (ask(whole), whole.count, whole.nbytes)
