"""Worker processes on this machine.

Each is a fresh interpreter that talks over its standard input and output. It does not import the
user's script, as multiprocessing's workers do. Its death costs only its own task, where a pool with
a shared queue, such as loky's, hangs if a worker is killed while it answers. And it ends with its
parent, because its input closes.
"""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from rspace.batch.dispatch import WorkerDied
from rspace.batch.job import Job, Outcome, Task
from rspace.batch.rows import Place
from rspace.errors import RspaceError

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_START_ATTEMPTS = 3


class LocalWorkers:
    """The processes start at once, and get the job with their first task."""

    place: Place  # to be set before that task

    def __init__(self, job: Job, count: int) -> None:
        self._workers = [_Worker(job) for _ in range(count)]
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(count, "rspace-batch")

    def capacity(self) -> int:
        return len(self._workers)

    def submit(self, task: Task) -> Future[Outcome]:
        return self._threads.submit(self._run, task)

    def outcome(self, future: Future[Outcome]) -> Outcome:
        return future.result()

    def close(self) -> None:
        for worker in self._workers:
            worker.retire()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.reap()

    def _run(self, task: Task) -> Outcome:
        worker = self._idle.get()
        try:
            return worker.run(task, self.place)
        finally:
            self._idle.put(worker)


class _Worker:
    """One process, replaced when it dies."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._lock = threading.Lock()
        self._retired = self._ready = False
        self._process = _spawn()

    def run(self, task: Task, place: Place) -> Outcome:
        for attempt in range(1, _START_ATTEMPTS + 1):
            try:
                self._ready = self._ready or self._ask((self._job, place))
            except WorkerDied as death:
                if attempt == _START_ATTEMPTS:
                    raise RspaceError(f"the worker processes cannot start: {death}") from None
        return self._ask(task)

    def retire(self) -> None:
        with self._lock:
            self._retired = True
            self._process.kill()

    def reap(self) -> int:
        with suppress(OSError), self._process:
            self._process.kill()
        return self._process.wait()

    def _ask(self, request: tuple[Job, Place] | Task) -> Any:
        process: Any = self._process
        try:
            pickle.dump(request, process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with self._lock:
                if self._retired:
                    raise RspaceError("the batch has stopped") from None
                code = self.reap()
                self._process, self._ready = _spawn(), False
            raise WorkerDied(f"signal {-code}" if code < 0 else f"exit code {code}") from None
        if isinstance(answer, RspaceError):
            raise answer
        return answer


def _spawn() -> subprocess.Popen[bytes]:
    environment = os.environ | dict.fromkeys(_ONE_THREAD, "1")
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "rspace.batch.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        # Ctrl-C is for the parent alone.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
