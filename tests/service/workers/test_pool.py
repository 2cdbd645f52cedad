import os
import threading
from contextlib import closing
from functools import partial

import pytest

from adapter.service.workers import child
from adapter.service.workers.pool import Duty, Pool
from adapter.service.workers.process import WorkerFailed, run_in_worker


def test_a_party_is_served_by_one_thread_so_that_another_is_free():
    stuck, order = threading.Event(), []
    with closing(Pool("test", 2, processes=None)) as pool:
        own = [pool.submit("a", lambda n=n: (stuck.wait(60), order.append(n))) for n in range(3)]
        assert pool.submit("b", lambda: list(order)).result(60) == []
        stuck.set()
        for job in own:
            job.result(60)
    assert order == [0, 1, 2]


def test_the_parties_take_turns():
    stuck, order = threading.Event(), []
    with closing(Pool("test", 1, processes=None)) as pool:
        jobs = [pool.submit(p, lambda p=p: (stuck.wait(60), order.append(p))) for p in "aaabbc"]
        stuck.set()
        for job in jobs:
            job.result(60)
    assert "".join(order) == "abcaba"


def test_a_process_that_crashes_spins_or_outgrows_its_memory_is_replaced():
    with closing(Pool("test", 1, processes=Duty(niceness=0, stands_by=True))) as pool:

        def call(*work):
            return pool.submit("a", partial(run_in_worker, *work)).result(60)

        first = call(os.getpid)
        assert os.getpid() != first == call(os.getpid)
        for fatal in (os.abort,), (bytearray, child.MAX_DATA_BYTES):
            with pytest.raises(WorkerFailed):  # noqa: PT011 - it has no text
                call(*fatal)
        spinning = partial(run_in_worker, exec, "while True: pass", seconds=0.1)
        assert isinstance(pool.submit("a", spinning).exception(60), WorkerFailed)
        second = call(os.getpid)
        call(exec, f"import os; os.kept = b'x' * {child.RENEW_BYTES}")
        assert len({first, second, call(os.getpid)}) == 3


def test_work_goes_on_where_no_process_can_be_started(monkeypatch):
    monkeypatch.setattr("sys.executable", "/nowhere")
    with closing(Pool("test", 1, processes=Duty(niceness=0, stands_by=True))) as pool:
        assert pool.submit("a", partial(run_in_worker, os.getpid)).result(60) == os.getpid()
