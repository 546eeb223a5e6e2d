"""What a row records of its origin: the time, the solver's commit and the machine."""

import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata

from experiments import store
from rspace.machine import describe_machine


def moment(text: str) -> str:
    """Spell "now" or an ISO 8601 time in UTC, so that the texts sort as the times do."""
    when = datetime.now(UTC) if text == "now" else datetime.fromisoformat(text)
    return when.replace(tzinfo=when.tzinfo or UTC).astimezone(UTC).isoformat("T", "milliseconds")


def solver_commit() -> str:
    """Return the last commit of the solver's source, with a + if that has been edited since."""

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", *arguments, "--", "rspace", "kernels"]
        return subprocess.check_output(command, cwd=store.ROOT, stderr=subprocess.PIPE, text=True)

    with suppress(OSError, subprocess.SubprocessError):
        return git("log", "-1", "--format=%h").strip() + "+" * bool(git("status", "--porcelain"))
    return "unknown"


@cache
def machine_for(device: str) -> dict[str, str]:
    machine = describe_machine()
    with suppress(metadata.PackageNotFoundError):
        machine["casadi"] = metadata.version("casadi")
    if device == "cuda":
        from rspace.cuda import probe, vendor

        machine["gpu"] = vendor.describe_device()[0]
        machine["cupy"] = dict(probe.gpu_report())["CuPy"]
    return machine
