"""Sends the driver itself to the batch queue, so that the user can log out."""

import math
import shlex
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from pipeline.clusters.batch import check_script, job_script
from pipeline.clusters.choices import Batch
from pipeline.clusters.jobqueue import JobQueue, walltime_seconds
from pipeline.clusters.slurm import SCHEDULERS, call
from pipeline.errors import SetupError
from pipeline.execution.driver import Order
from pipeline.store.journal import RunState, read_run_state, write_run_state
from pipeline.store.lock import holding
from pipeline.store.manifest import write_manifest

__all__ = ["submit"]

_LONGEST_WALLTIME = "2-00:00:00"
_MEMORY = "2GB"
_SUCCESSORS = 50
_NOTICE_SECONDS = 120


def submit(
    order: Order,
    batch: Batch,
    file: Path,
    only: Sequence[str],
    redo: Sequence[str],
    max_D: int | None,
) -> tuple[str, Path]:
    """Queue ``tadm run`` for a campaign file, and give the job's id and its log.

    Shortly before its walltime the job stops the driver and submits its own successor.
    """
    queue = batch.queue
    arguments = [
        *(str(file.absolute()), f"--out={order.store.root}", f"--cluster={queue.scheduler}"),
        *(f"--jobqueue={queue.path}", f"--workers={batch.workers}"),
        f"--checkpoint-every={order.checkpoint_seconds}",
        *(f"--only={selector}" for selector in only),
        *(f"--redo={selector}" for selector in redo),
        *([f"--redo-before={_after_all_records(order)}"] if redo else []),
        *([f"--max-D={max_D}"] if max_D else []),
    ]
    store, scheduler = order.store, SCHEDULERS[queue.scheduler]
    path, log = store.logs / "driver-job.sh", store.logs / "driver.log"
    check_script(queue, job_script(queue, "true"))
    script = _script(queue, arguments, [*scheduler.submit(log), str(path)])
    check_script(queue, script)
    with holding(store):
        earlier = read_run_state(store) or RunState()
        if earlier.state == "submitted" and earlier.driver_job:
            state = scheduler.state_of(earlier.driver_job)
            if state and state.phase != "ended":
                raise SetupError(
                    f"job {earlier.driver_job} is already queued for {store.root}. "
                    "Wait for it, or cancel it."
                )
        points = order.points()
        write_manifest(store, points.manifest, points.fingerprints)
        store.logs.mkdir(exist_ok=True)
        path.write_text(script)
        job = scheduler.send(script, log)
        earlier.state, earlier.message = "submitted", ""
        earlier.driver_job, earlier.scheduler = job, queue.scheduler
        write_run_state(store, earlier)
    return job, log


def _after_all_records(order: Order) -> float:
    """Give a time that parts the present records from the coming, whatever the clocks say."""
    latest = max(order.plan().contents.written.values(), default=0.0)
    return max(time.time(), math.nextafter(latest, math.inf))


def _script(queue: JobQueue, arguments: Sequence[str], resubmit: list[str]) -> str:
    changes = {"memory": _MEMORY, **queue.driver}
    walltime = changes.setdefault("walltime", _longest_walltime(queue))
    python = queue.options.get("python", shlex.quote(sys.executable))
    directives = [*queue.options.get("job_extra_directives", ())]
    # SLURM may send the signal up to a minute early, so a shorter job would never get going.
    if walltime_seconds(walltime) > _NOTICE_SECONDS + 60:
        directives.append(f"--signal=B:USR1@{_NOTICE_SECONDS}")
    body = f"""
turn=${{1:-0}}
export PYTHONSAFEPATH=1
{python} -m pipeline run {shlex.join(arguments)} &
driver=$!
trap 'out_of_time=yes; kill -TERM "$driver"' USR1
trap 'kill -TERM "$driver"' TERM
wait "$driver"; status=$?
while kill -0 "$driver" 2>/dev/null; do wait "$driver"; status=$?; done
if [ -n "${{out_of_time:-}}" ] && [ "$turn" -lt {_SUCCESSORS} ]; then
    echo "The driver's walltime is nearly over. It goes on as job:"
    exec {shlex.join(resubmit)} "$((turn + 1))"
fi
exit "$status\""""
    return job_script(
        queue,
        body,
        **changes,
        job_name=f"{queue.job_name}-driver",
        job_cpu=1,
        job_mem=None,
        job_extra_directives=directives,
    )


def _longest_walltime(queue: JobQueue) -> str:
    """Give the partition's limit, up to two days."""
    partition = queue.driver.get("queue") or queue.options.get("queue")
    limits = [_LONGEST_WALLTIME]
    for line in call(["sinfo", "--noheader", "--format=%P %l"]).splitlines():
        name, _, limit = line.partition(" ")
        if name.rstrip("*") in partition.split(",") if partition else name.endswith("*"):
            limits += [limit] if limit[:1].isdigit() else []
    return min(limits, key=walltime_seconds)
