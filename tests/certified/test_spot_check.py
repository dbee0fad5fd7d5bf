"""Terms outside the band, which look like terms inside it on every block."""

import numpy as np
import pytest

from primetone import PrimetoneError, SeriesPlan, sparse_series


@pytest.mark.parametrize(
    ("f", "arguments", "options"),
    [
        (lambda x: np.cos(x @ [32, -31, 5]), (64, 2), {"dims": 3}),
        (lambda x: np.exp(1j * x @ [40, 3]), (64, 1), {"dims": 2}),
        (lambda x: np.exp(70j * x), (64, 30), {}),
        (lambda x: np.cos(70 * x), (64, 30), {"basis": "cosine"}),
        (lambda x: np.cos(70 * np.arccos(x)), (64, 30), {"basis": "chebyshev"}),
        (lambda a, b: np.exp(2j * np.pi * (70 * a % b) / b), (64, 30), {"rational": True}),
    ],
)
def test_a_term_outside_the_band_voids_the_guarantee(f, arguments, options):
    series = sparse_series(f, *arguments, **options)
    assert not series.guaranteed
    assert "outside the band" in series.guarantee
    assert series.residual > 0.1
    wider = sparse_series(f, 200, *arguments[1:], **options)
    assert wider.guaranteed
    assert wider.samples == SeriesPlan(200, *arguments[1:], **options).samples + 8


def test_a_bad_value_at_a_further_point_is_named():
    with pytest.raises(PrimetoneError, match="must be finite; got NaN at"):
        sparse_series(lambda x: np.full(len(x), np.nan if len(x) == 8 else 1.0), 1000, 1)
