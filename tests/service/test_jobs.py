import pytest
from sala_coordinator.jobs import JobTable, Refusal

from sala.settings import Settings
from sala.wire.uploads import Upload
from tests.service.running import shared_limit
from tests.wire.samples import result

UPLOAD = Upload(shared_limit(), Settings())


def test_jobs_start_in_order_of_arrival_without_the_cancelled():
    jobs = JobTable()
    first, second, third = (jobs.add(UPLOAD).id for _ in range(3))
    jobs.cancel(second)
    assert [jobs.start_next()[0] for _ in range(2)] == [first, third]


@pytest.mark.parametrize("limit", [{"kept_jobs": 1}, {"kept_bytes": 1}])
def test_oldest_result_makes_way_but_never_the_newest_or_a_waiting_job(limit):
    jobs = JobTable(**limit)
    old, new, waiting = (jobs.add(UPLOAD).id for _ in range(3))
    for _ in range(2):
        jobs.end(jobs.start_next()[0], result())
    with pytest.raises(Refusal, match="no job"):
        jobs.get(old)
    assert jobs.result(new, 0).status == "optimal"
    assert jobs.start_next()[0] == waiting


def test_closing_fails_waiting_jobs_and_refuses_new_ones():
    jobs = JobTable()
    id = jobs.add(UPLOAD).id
    jobs.close("closing time")
    for call in (lambda: jobs.result(id, 0), lambda: jobs.add(UPLOAD)):
        with pytest.raises(Refusal, match="closing time"):
            call()
    assert jobs.start_next() is None
