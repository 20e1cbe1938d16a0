import numpy as np
import pytest

from fpsketch import Exact
from fpsketch.classic.exact import moment
from fpsketch.data import real
from fpsketch.data.synthetic import ORDERS, SHAPES, planted, shape, stream, zipf


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("m", [1000, 12_345])
def test_a_shape_has_the_length_asked_for(name, m):
    f = shape(name, m, 1.5)
    assert f.sum() == m and f.min() > 0


@pytest.mark.parametrize("order", ORDERS)
def test_every_order_keeps_the_frequencies_and_follows_its_seed(order):
    f = zipf(5000)
    keys = stream(f, order, seed=1)
    assert np.array_equal(np.bincount(keys), f)
    assert np.array_equal(keys, stream(f, order, seed=1))
    assert np.array_equal(keys, stream(f, order, seed=2)) == (order == "sorted")


@pytest.mark.parametrize("p", [0.5, 1.5])
def test_planted_keys_hold_their_share(p):
    f = planted(10**5, p, keys=3, share=0.4)
    assert moment(f[:3], p) / moment(f, p) == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize("f", [[1.5], [-1], [[1]], ["a"]])
def test_bad_frequencies_are_refused(f):
    with pytest.raises(ValueError, match="frequencies must be"):
        stream(f)


@pytest.mark.parametrize(
    ("load", "moments"),
    [(real.flights, [4043, 334_264, 56_722_784]), (real.kjv_words, [12_544, 791_450, 10098103356])],
)
def test_the_real_data_has_its_known_moments(load, moments):
    exact = Exact(2)
    exact.update(load())
    assert [exact.estimate(p).value for p in (0, 1, 2)] == moments
