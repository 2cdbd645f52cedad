"""Stand-ins for the reading processes, with which a test chooses when each document is read."""

from concurrent.futures import Future
from datetime import timedelta
from typing import NamedTuple

import msgspec

from adapter.archive.entry import EntryKind
from adapter.service.workers.pool import run_job
from tests.support.desk import as_bytes


class Job(NamedTuple):
    """A document that waits to be read."""

    party: str
    future: Future
    work: object


class HeldReaders:
    """Readers that read only when a test says so, or when the node would wait for ever."""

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
        run_job(job.future, job.work)


class Rush:
    """A sender to a `Desk` that waits for no answer. A document is read only by `read`."""

    def __init__(self, desk):
        self.desk = desk
        desk.readers = self.readers = HeldReaders()
        desk.restart()

    def send(self, document, sender=None):
        """Submit a document one second after the last one, and return its answer's future."""
        by = self.desk.principal(sender or document.sender)
        return self._submit(by, EntryKind.DOCUMENT, as_bytes(document))

    def act(self, action, by=None):
        who = self.desk.principal(by) if by else self.desk.node.itself
        return self._submit(who, EntryKind.ACTION, msgspec.json.encode(action), action.verb)

    def _submit(self, *arrival):
        self.desk.node.clock.move(self.desk.now + timedelta(seconds=1))
        answer = self.desk.node.submit(*arrival)
        self.desk.node.pipeline.advance()
        return answer

    def at(self, moment):
        self.desk.node.clock.move(moment)
        self.desk.node.pipeline.advance()

    def read(self, *parties):
        """Read the next document of each in turn, and decide what can then be decided."""
        for party in parties:
            self.readers.read(party)
            self.desk.node.pipeline.advance()
