"""Ways for a worker process to take long. It imports this module, so that must be quick."""

import os
import time

from adapter.documents.loading import loading


def spin(seconds=0.4):
    until = time.process_time() + seconds
    while time.process_time() < until:
        pass


def spin_and_die():
    spin()
    os._exit(1)


def load():
    with loading():
        spin()


def sleep():
    time.sleep(0.4)


def wait_for(path):
    while not path.exists():
        time.sleep(0.01)
