"""Readers that take exactly as long as a test wants."""

from concurrent.futures import Future
from typing import NamedTuple

from adapter.service.workers.pool import run


class Job(NamedTuple):
    party: str
    future: Future
    work: object


class HeldReaders:
    """A document is read only when a test says so, or when the node would wait for ever."""

    def __init__(self):
        self._jobs = []

    @property
    def jobs(self):
        self._jobs = [job for job in self._jobs if not job.future.done()]
        return self._jobs

    def submit(self, party, work):
        self._jobs.append(Job(party, Future(), work))
        return self._jobs[-1].future

    def wait_for_any(self, jobs, seconds=None):
        if seconds is None:
            self.read(self.jobs[0].party)

    def read(self, party):
        """Finish the party's oldest job, as a real reader would next."""
        job = next(job for job in self.jobs if job.party == party)
        run(job.future, job.work)
