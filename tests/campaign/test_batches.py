import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mlcf.campaign.stages import MOST_JOBS, deal, plan_batches
from mlcf.config.keys import Resources

LEVEL = st.tuples(
    st.integers(0, 10**6), st.floats(1e-6, 1e5) | st.just(np.nan), st.sampled_from([1, 4])
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(LEVEL, min_size=1, max_size=4), st.integers(1, 300))
def test_every_run_is_in_one_job_with_its_levels_threads(levels, slots):
    runs, seconds, threads = map(np.array, zip(*levels, strict=True))
    batches = plan_batches(runs, seconds, [Resources(threads=int(it)) for it in threads], slots)
    shares = np.array([it["runs"] for it in batches]).reshape(-1, len(runs))
    assert (shares.sum(axis=0) == runs).all() and len(batches) <= MOST_JOBS
    for batch, share in zip(batches, shares, strict=True):
        assert set(threads[share > 0]) == {batch["threads"]}


def test_long_runs_are_balanced_by_short_ones():
    seconds = np.array([0.3, 100.0])
    batches = plan_batches(np.array([1700, 3]), seconds, [Resources()] * 2, 8)
    loads = [it["runs"] @ seconds for it in batches]
    assert len(batches) == 8 and max(loads) < 1.03 * np.mean(loads)


def test_a_jobs_time_limit_holds_its_runs():
    stated = [Resources(minutes=90, mem_mb=8000)]
    batches = plan_batches(np.array([4]), np.array([np.nan]), stated, 2)
    assert [it["runs"] for it in batches] == [[1]] * 4
    assert all(90 < it["runtime"] < 150 and it["mem_mb"] == 8000 for it in batches)


def test_rows_go_only_to_jobs_planned_for_their_level():
    dealt = deal(np.arange(5), [0, 4, 0, 2, 0])
    assert [it.tolist() for it in dealt] == [[], [0, 1, 2], [], [3, 4], []]
