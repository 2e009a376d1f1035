"""What `tadm plan` prints."""

import itertools
import math
from collections.abc import Iterator

from pipeline.campaign import Campaign
from pipeline.clusters.choices import Batch, Local
from pipeline.display.status import count_lines, inapplicable_lines
from pipeline.display.tables import table
from pipeline.display.understood import understood_lines
from pipeline.execution.driver import Order
from pipeline.planning.costs import WORKER_BYTES, gemm_rate
from pipeline.planning.plan import Plan, Task, too_large
from pipeline.planning.steering import Steering
from pipeline.quantities.table import TABLE
from pipeline.store.manifest import describe
from pipeline.store.status import Survey
from pipeline.words import counted, duration, shortened, size
from tadm_core.answers.strategy import Goal, shortfall_note

__all__ = ["plan_lines", "sample_of"]

_COUNTED = ("done", "to do", "not_applicable", "not_needed")
_MOST_PLANNED = 2000
"""More budgeted cases than this take over ten seconds to plan, so a sample stands for them."""
_SAMPLE = 300
"""That sample has at most so many cases."""
_MARGIN = 1.5
"""A budget must be so many times what its steps cost, or the last is not worth its share."""
_MOST_CASES = 10
"""A warning names at most so many cases."""


def sample_of(campaign: Campaign) -> Campaign:
    """Give the part of a campaign that is planned: all of it, unless it has many budgets."""
    is_large = campaign.goal is not None and campaign.cases > _MOST_PLANNED
    return campaign.thinned(_SAMPLE) if is_large else campaign


def plan_lines(order: Order, whole: Campaign | None = None) -> Iterator[str]:
    """Say what a run would do and cost. `order` may be of a sample of the `whole` campaign."""
    whole = whole or order.campaign
    yield from understood_lines(whole)
    if (share := order.campaign.cases / whole.cases) < 1:
        yield (
            f"The counts, the warnings and the table are of a sample: {order.campaign.cases:,} of "
            f"the {whole.cases:,} cases. The whole needs about {1 / share:,.0f} times as much.\n"
        )
    points = order.points()
    plan, manifest = order.plan(points), points.manifest
    yield from count_lines(_counts(Survey(manifest, plan.contents, {}), plan))
    yield from inapplicable_lines(manifest)
    for path in plan.damaged:
        yield f"\n{path} is damaged; what it held will be computed again."
    if order.steering and (goal := order.campaign.goal):
        yield from _goal_lines(whole, order.steering, goal)
    if not plan.tasks:
        yield "\nNothing to do." if share == 1 else "\nNothing to do in the sample."
        return

    groups: dict[tuple[int, str], list[Task]] = {}
    for task in plan.tasks:
        groups.setdefault((task.all_items[0].size.L, _kind_of_work(task)), []).append(task)
    rows = [[L, what, *_costs(tasks)] for (L, what), tasks in sorted(groups.items())]
    yield ""
    header = ["L", "work", "tasks", "time", "peak memory", "disk"]
    yield from table(header, [*rows, ["", "all", *_costs(plan.tasks)]], left={"work"}, keys=2)
    longest = max(task.priority for task in plan.tasks)
    yield f"\nTimes are for one thread of this machine ({gemm_rate():.0f} GFLOP/s)."
    yield f"The longest chain of rungs takes {duration(longest)}."
    if isinstance(order.resources, Local | Batch):
        total = sum(task.seconds for task in plan.tasks) / order.resources.workers / share
        yield f"On {order.resources}: about {duration(max(total, longest))}."
    yield from too_large(plan.tasks, order.resources.memory)


def _counts(found: Survey, plan: Plan) -> dict[str, dict[str, int]]:
    planned = {item.cell for task in plan.tasks for item in task.all_items}
    counts: dict[str, dict[str, int]] = {}
    for group in found.manifest.listed:
        count = counts.setdefault(group.kind, dict.fromkeys(_COUNTED, 0))
        for cell in group.cells:
            status = found.look_up(cell)[0]
            is_redone = status == "done" and cell in planned
            count["to do" if is_redone or status == "pending" else status] += 1
    return counts


def _goal_lines(campaign: Campaign, steering: Steering, goal: Goal) -> Iterator[str]:
    """Explain what an accuracy and a budget will do."""
    if campaign.has_bounds:
        enough = f"its bounds are {goal.accuracy:g} apart, " if goal.accuracy else ""
        yield (
            f"\nFor each model, L, operator and tau, D rises until {enough}the bounds stop "
            f"narrowing or {duration(goal.budget)} are spent, as the cost model counts them. "
            "The times below are for the rungs that are due now."
        )
    if not campaign.states:
        return
    cases = campaign.cases
    enough = f"when every answer_error is below {goal.accuracy:g}, or " if goal.accuracy else ""
    yield "\ntadm chooses what to compute for each model, L and state. The routes are:"
    for route, level in steering.routes().values():
        yield f"  {route.summary.format(level=level)}"
    yield (
        "It tries the exact and the cheap ones first, and then takes the step that promises to "
        f"narrow the bars most for its cost. It stops {enough}when no step is worth its cost or "
        "fits into "
        f"{duration(goal.budget)}, as the cost model counts them. That makes at most "
        f"{duration(cases * goal.budget)} for {counted(cases, 'case')}. The times below are for "
        "the steps that are due now."
    )
    lacking = [f"  {describe(w)}: {shortfall_note(needed)}" for w, needed in steering.shortfalls()]
    if lacking:
        yield "\nWarning: these cases get no answer, unless symmetry or free fermions give one."
        yield from shortened(lacking, _MOST_CASES)
    halvings = list(itertools.islice(steering.halvings(), _MOST_CASES + 1))
    if halvings:
        yield "\nTo halve the widest bar of a finished case:"
        yield from (f"  {describe(w)}: {_halving(needed)}" for w, needed in halvings[:_MOST_CASES])
        yield from ["  ... and more"] * (len(halvings) > _MOST_CASES)


def _halving(needed: float) -> str:
    if math.isinf(needed):
        return "no route promises that, within exact_up_to and the memory of a step."
    return f"a budget of about {duration(_MARGIN * needed)}."


def _kind_of_work(task: Task) -> str:
    first = task.all_items[0]
    row = TABLE[first.row]
    if row.kind == "point":
        return f"{first.size.method}, {row.subject.name}"
    is_named = row.kind in ("reference", "preparation")
    return f"{row.kind}: {row.when[0]}" if is_named else f"{row.kind}s"


def _costs(tasks: list[Task]) -> list[str]:
    return [
        f"{len(tasks):,}",
        duration(sum(task.seconds for task in tasks)),
        size(max(task.peak_bytes for task in tasks) + WORKER_BYTES),
        size(sum(task.disk_bytes for task in tasks)),
    ]
