import numpy as np
import pytest

import zdsub
from tests.patterns.samples import clustered, grid_centres, rough, sloping
from zdsub.errors import InputError
from zdsub.patterns.envelopes import extreme_rank_lengths, global_envelope
from zdsub.progress import watching

SQUARE = (0, 0, 100, 100)


def run(points, **options):
    return zdsub.envelope_test(points, SQUARE, **({"simulations": 19, "bandwidth": 20} | options))


def test_extreme_rank_lengths_by_hand():
    # Sorted two-sided ranks: (1, 1, 2), (1, 2, 2), (2, 3, 3), (1, 2, 3), (1, 1, 2).
    curves = np.array([[1, 1, 2], [2, 2, 1], [3, 3, 4], [4, 5, 3], [5, 4, 5]])
    assert extreme_rank_lengths(curves)[0].tolist() == [0.4, 0.6, 1.0, 0.8, 0.4]


def test_without_a_background_the_verdict_names_its_bandwidth():
    result = run(clustered(np.random.default_rng(0), 300, 100, 40, 2))
    assert (result.verdict, result.p_value) == ("clustered at a bandwidth of 20", 0.05)
    assert result.k.observed[3] > result.k.upper[3] and result.j.observed[9] < result.j.lower[9]


@pytest.mark.parametrize("seed", range(3))
def test_clusters_are_found_against_other_clustered_years(seed):
    generator = np.random.default_rng(seed)
    own, *others = (clustered(generator, 300, 100, 40, 1) for _ in range(4))
    assert run(own, background=np.vstack(others), bandwidth=None).verdict == "clustered"


def test_a_jittered_lattice_is_regular():
    generator = np.random.default_rng(0)
    points = grid_centres(SQUARE, 16, 16) + generator.uniform(-1, 1, (256, 2))
    assert run(points).finding == "regular"
    assert run(points, background=generator.uniform(0, 100, (1000, 2))).verdict == "regular"


@pytest.fixture
def coarse_j(monkeypatch):
    """Fewer reference places make J quick, and leave the test's level as it is."""
    for module in ("envelopes", "summaries"):
        monkeypatch.setattr(f"zdsub.patterns.{module}.GRID_SHAPE", (24, 24))
    monkeypatch.setenv("ZDSUB_THREADS", "1")


def test_the_level_holds_under_a_trend_that_one_pattern_takes_for_clusters(coarse_j):
    generator = np.random.default_rng(0)
    results = [
        run(rough(generator, 200), background=rough(generator, 600), seed=seed, bandwidth=None)
        for seed in range(150)
    ]
    assert sum(result.verdict != "compatible with Poisson" for result in results) <= 15
    assert 0.45 < np.mean([result.p_value for result in results]) < 0.6  # uniform: 0.525 ± 0.024
    for result in results:
        within = all(t.observed.between(t.lower, t.upper).all() for t in (result.k, result.j))
        assert within == (result.p_value > 0.05)
    assert run(rough(generator, 200), bandwidth=None).finding == "clustered"


def test_without_a_background_the_level_holds_under_a_smooth_trend(coarse_j):
    generator = np.random.default_rng(0)
    assert sum(run(sloping(generator, 120)[0], seed=s).p_value <= 0.05 for s in range(60)) <= 6


def test_seeded_whatever_the_threads_and_reports_progress(monkeypatch):
    points, steps = sloping(np.random.default_rng(0), 100)[0], []
    with watching(steps.append):
        first = run(points)
    monkeypatch.setenv("ZDSUB_THREADS", "1")
    assert run(points).k.equals(first.k) and not run(points, seed=1).k.equals(first.k)
    assert [step.done for step in steps if step] == list(range(1, 20))


def test_bad_input():
    points = sloping(np.random.default_rng(0), 50)[0]
    with pytest.raises(InputError, match="simulations must be a whole number from 19"):
        run(points, simulations=9)
    with pytest.raises(InputError, match="too few points"):
        run(points[:2])
    with pytest.raises(InputError, match="too few background points"):
        run(points, background=[])
    with pytest.raises(InputError, match="background points lie outside the window"):
        run(points, background=points + 50)
    with pytest.raises(InputError, match="too long for the window"):
        global_envelope(points, SQUARE, simulations=19, ranges=(6000, 6000))
