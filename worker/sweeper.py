"""A thread in each worker that replaces lost messages, and tells clients that it is alive."""

import contextlib
import logging
import os
import secrets
import threading
import time

from celery.worker import state

from qgt._jobs.errors import BrokerError
from qgt._jobs.ledger import WAKE, WORKERS
from qgt._worker.app import Steps

_log = logging.getLogger("qgt")

# A worker can lose its consumer in a reconnect and still look healthy.
_DEAF_SECONDS = 45
DEAF_STATUS = 75


class Sweeper(threading.Thread):
    def __init__(self, steps: Steps) -> None:
        super().__init__(daemon=True)
        self._steps, self._worker = steps, f"{steps.processes}:{secrets.token_hex(6)}"
        self._leaving = threading.Event()

    def run(self) -> None:
        ledger, taken, deaf_sweeps = self._steps.ledger, 0, 0
        while not self._leaving.is_set():
            try:
                if ledger.call("beat", "", self._worker):
                    self._steps.send(unless_waiting=1)
                idle = not state.active_requests and taken == state.all_total_count[0]
                taken = state.all_total_count[0]
                # Submitting pushes to this list, so a new job does not wait for the next sweep.
                with ledger.address.translating():
                    woken = ledger.redis.blpop([WAKE], timeout=1)
                deaf_sweeps = deaf_sweeps + (not woken) if idle and self._steps.waiting() else 0
            except BrokerError:
                deaf_sweeps = 0
                time.sleep(0.5)
            if deaf_sweeps > _DEAF_SECONDS:
                _log.error("this worker has stopped taking messages, and leaves to be restarted")
                os._exit(DEAF_STATUS)

    def leave(self) -> None:
        self._leaving.set()
        ledger = self._steps.ledger
        with contextlib.suppress(BrokerError), ledger.address.translating():
            ledger.redis.zrem(WORKERS, self._worker)
