"""The program of a local worker: read a job and then tasks, and answer each.

It writes its results to the file itself, so that the parent does not limit the number of workers.
Only the statuses go back, and a row counts once the parent has written its status.
"""

import gc
import os
import pickle
import threading
import traceback
from queue import SimpleQueue
from typing import IO, Any

from rspace.batch.job import Job, Outcome, Task
from rspace.batch.rows import RowFile
from rspace.errors import RspaceError


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # stray prints must not get among the answers
    requests: SimpleQueue[Any] = SimpleQueue()
    source = os.fdopen(os.dup(0), "rb")
    # On Windows a library that is being loaded inspects the standard input, and would wait behind
    # the listener's read, as NumPy's import is known to.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_listen, args=(source, requests), daemon=True).start()
    job, place = requests.get()
    try:
        file = RowFile(place)
        job.prepare()
    except Exception as error:
        _answer(answers, RspaceError(f"a worker cannot start: {type(error).__name__}: {error}"))
        os._exit(1)
    _answer(answers, True)
    # Collecting garbage between tasks only, and among new objects only, speeds up small solves.
    gc.freeze()
    gc.disable()
    while True:
        _answer(answers, _run(job, requests.get(), file))
        gc.collect()


def _run(job: Job, task: Task, file: RowFile) -> Outcome | RspaceError:
    block, seconds = job.run(task)
    statuses = block.pop("status")
    try:
        file.write(task.rows.start, block)
    except RspaceError as error:
        return error
    return Outcome({"status": statuses}, seconds)


def _listen(source: IO[bytes], requests: SimpleQueue[Any]) -> None:
    """End the process as soon as the parent has gone, even in the middle of a solve."""
    try:
        while True:
            requests.put(pickle.load(source))
    except (EOFError, pickle.UnpicklingError):
        pass
    except Exception:
        traceback.print_exc()
    os._exit(1)


def _answer(answers: IO[bytes], answer: object) -> None:
    try:
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
    except OSError:
        os._exit(1)


if __name__ == "__main__":
    serve()
