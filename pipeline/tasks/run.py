"""Carries out one task and saves what it finds. Doing a task twice solves nothing twice."""

import time
import traceback
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from pipeline.campaign import Campaign
from pipeline.planning.plan import Task
from pipeline.planning.points import BELOW, BESIDE, Item
from pipeline.quantities.averages import figures
from pipeline.quantities.operators import lower_figures
from pipeline.quantities.preparations import doubts
from pipeline.quantities.rows import LOWER
from pipeline.quantities.table import TABLE
from pipeline.store.arrays import Arrays, write_arrays
from pipeline.store.disk import disk_trouble, is_there, look_again, wait_for
from pipeline.store.files import AbsentFile, DamagedFile, remove
from pipeline.store.folder import Store, Values
from pipeline.store.receipts import Receipt, is_visible, receipt
from pipeline.store.target import Target
from pipeline.tasks.case import ItemCase, forget_spectrum
from pipeline.tasks.checkpoints import Checkpointer, News, checkpointing
from pipeline.versions import versions
from tadm_core.average import time_average
from tadm_core.operators.lower import LowerRung, solve_lower
from tadm_core.result import Average
from tadm_core.solver.options import SolverOptions

__all__ = ["Outcome", "Run", "blas_threads", "perform"]

_SAVE_SECONDS = 2.0
"""Items that take less than this are saved together."""


@dataclass(frozen=True, slots=True)
class Run:
    """What all tasks of one run have in common."""

    id: str
    store: Store
    campaign: Campaign
    checkpoint_seconds: float
    not_before: float = 0.0
    """Records are dated no earlier, so that a slow clock cannot make them look due for a redo."""


@dataclass(slots=True)
class Outcome:
    """What the driver is told of a task. The results themselves are in the store."""

    made: bool = False
    """The subject's tensors are there for those who need them."""
    solved: bool = False
    """This task ran the solver."""
    enough: bool = False
    """Its rung has reached the campaign's target, so the higher ones are not needed."""
    failed: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The cause and the traceback, by item."""
    notes: list[str] = field(default_factory=list)
    damaged: str | None = None
    """An input that failed its checksum."""
    is_undone: bool = False
    """An input was damaged or not to be seen. The task must be planned again."""
    saved: Receipt = field(default_factory=dict)
    fatal: str | None = None
    """Why nothing more can be saved."""
    seconds: float = 0.0


def blas_threads(count: int) -> AbstractContextManager[object]:
    limits: AbstractContextManager[object] = _blas().limit(limits=count, user_api="blas")
    return limits


@cache
def _blas() -> Any:
    import_module("scipy.linalg")  # it brings a library of its own, which must be seen here
    return ThreadpoolController()


def perform(
    run: Run, task: Task, report: Callable[[News], None], *, hurry: bool, earlier: Receipt
) -> Outcome:
    """Do a task. With `hurry`, after an attempt that was lost for nothing, checkpoint early.

    `earlier` is what other workers have saved of its subject. Unseen, it would be overwritten.
    """
    outcome, start = Outcome(), time.perf_counter()
    checkpointer = Checkpointer(run.store, task.subject, run.id, run.checkpoint_seconds, report)
    if hurry:
        checkpointer.hurry()
    try:
        if not wait_for(lambda: is_visible(run.store, task.subject, earlier)):
            raise AbsentFile(run.store.record(task.subject))
        with checkpointing(checkpointer):
            _Performance(run, task, outcome, checkpointer).carry_out()
        contents = run.store.read([task.subject])
        done = (item.key for item in task.all_items if item.key not in outcome.failed)
        outcome.saved = receipt(contents, task.subject, done)
        if task.maker:
            outcome.enough = Target(run.campaign.target_q).is_met(contents, task.subject)
    except DamagedFile as error:
        outcome.damaged, outcome.is_undone = str(error.path), True
    except AbsentFile as error:
        outcome.notes.append(f"{error} by the worker of {task.label}, which is planned again.")
        outcome.is_undone = True
    except Exception as error:
        outcome.fatal = disk_trouble(error, run.store.root)
        if outcome.fatal is None:
            for item in task.items if outcome.made else task.all_items:
                outcome.failed.setdefault(item.key, _account(error))
    outcome.notes += checkpointer.notes
    outcome.seconds = time.perf_counter() - start
    return outcome


@dataclass(slots=True)
class _Performance:
    run: Run
    task: Task
    outcome: Outcome
    checkpointer: Checkpointer
    memo: dict[Hashable, Any] = field(default_factory=dict)

    def carry_out(self) -> None:
        store, task = self.run.store, self.task
        for path in store.record(task.subject), store.tensors(task.subject):
            look_again(path, store.root)
        if task.maker:
            forget_spectrum()  # its memory is not in this task's estimate
            if self._make(task.maker):
                return
        unsaved: dict[str, Values] = {}
        saved, stored = time.monotonic(), store.read([task.subject])
        for item, values in self._measure():
            before = stored.get(*item.cell)
            is_update = before is not None and TABLE[item.row].lacks(before)
            unsaved[item.key] = _updated(before or {}, values) if is_update else values
            if time.monotonic() - saved > _SAVE_SECONDS:
                store.add_items(task.subject, unsaved)
                unsaved, saved = {}, time.monotonic()
        if unsaved:
            store.add_items(task.subject, unsaved)
        if self.checkpointer.is_used and not self.outcome.failed:
            self.checkpointer.discard()

    def _make(self, maker: Item) -> bool:
        """See that the tensors are there. Tell if a new record, with all items, was written."""
        store, subject, record = self.run.store, maker.subject, None
        with suppress(DamagedFile):
            record = store.read_record(store.record(subject), subject)
        if record and self.task.redo and record["run"] != self.run.id:
            record = None
        expected = store.read([subject]).tensor_bytes.get(subject) if record else None
        if expected is not None and expected == store.stored_bytes(subject):
            self.outcome.made = True
            return False

        values: Mapping[str, Any]
        about: dict[str, Any] = {"label": maker.label, "run": self.run.id, "versions": versions()}
        with _core_warnings() as caught:
            if TABLE[maker.row].kind == "preparation":
                arrays, values = self._prepare(maker)
            else:
                rung = self._rung(maker, reuse=record is None and not self.task.redo)
                values = figures(rung) if isinstance(rung, Average) else lower_figures(rung)
                arrays, about["options"] = rung.to_arrays(), asdict(self._options)
                del rung
        values = _checked(maker, values, caught + doubts(values))
        if not all(np.isfinite(a).all() for a in arrays.values() if a.ndim > 2):
            raise FloatingPointError("the tensors are not finite")
        write_arrays(store, store.tensors(subject), arrays)
        del arrays

        if record is None:
            # Measured on what was stored, as any later measurement is, so that the bits agree.
            items = {maker.key: values} | {item.key: found for item, found in self._measure()}
            if self.task.redo:
                remove(store.supplement(subject))
            store.write_record(subject, items, not_before=self.run.not_before, **about)
        else:
            store.add_items(subject, {}, tensor_bytes=store.stored_bytes(subject))
            self._compare(maker, record["items"][maker.key], values)
        self.outcome.made = True
        self.checkpointer.discard()
        return record is None

    def _prepare(self, item: Item) -> tuple[Arrays, Mapping[str, Any]]:
        preparation = self._case(item).recipe.preparation
        if preparation is None:
            raise ValueError("this state has no preparation")
        state, found = self._case(item).resumable(preparation.run)
        return state.to_arrays(), found

    @property
    def _options(self) -> SolverOptions:
        return SolverOptions(**self.run.campaign.solver)

    def _rung(self, item: Item, *, reuse: bool) -> Average | LowerRung:
        store, case, subject = self.run.store, self._case(item), TABLE[item.row].subject
        load: Callable[[str], Average | LowerRung] = partial(case.load, subject)
        solve: Callable[..., Average | LowerRung] = partial(time_average, method=item.size.method)
        if subject == LOWER:
            load, solve = case.load_lower, solve_lower
        if reuse and is_there(store.tensors(item.subject)):  # killed before it wrote the record
            try:
                return load(item.subject)
            except DamagedFile as error:
                if error.path != store.tensors(item.subject):
                    raise
                aside = store.set_aside(error.path)
                self.outcome.notes.append(f"{error}, and was moved to {aside}; computing it again.")
        problem = case.problem(subject)
        key = item.inputs.get(BELOW) or item.inputs.get(BESIDE)
        start = load(key) if key else None
        given = {"D": item.size.D, "tau": case.tau, "options": self._options, "start": start}
        self.outcome.solved = True
        return case.resumable(
            lambda resume, observer: solve(*problem, **given, resume=resume, observer=observer)
        )

    def _measure(self) -> Iterator[tuple[Item, Values]]:
        # A spectrum keeps the expansion of one state at a time.
        order = sorted(self.task.items, key=lambda i: (i.where.get("state", ""), i.size.level))
        for item in order:
            compute = TABLE[item.row].compute
            try:
                with _core_warnings() as caught:
                    found = compute(self._case(item)) if compute else {}
                values = _checked(item, found, caught)
            except (DamagedFile, AbsentFile):
                raise
            except Exception as error:
                if disk_trouble(error, self.run.store.root):
                    raise
                self.outcome.failed[item.key] = _account(error)
            else:
                yield item, values

    def _compare(self, item: Item, recorded: Values, again: Values) -> None:
        """Say so if tensors that had to be made again are not those of the kept figures."""
        for name in ("norm_ratio", "energy"):
            if name in recorded and not np.isclose(recorded[name], again[name], 1e-8, 0):
                self.outcome.notes.append(
                    f"{item.label}: its tensors were made again and give the {name} "
                    f"{again[name]:.9g}, not the recorded {recorded[name]:.9g}. "
                    "Use --redo to bring all its values in line."
                )

    def _case(self, item: Item) -> ItemCase:
        return ItemCase(self.run.campaign, self.run.store, item, self.memo, self.checkpointer)


@contextmanager
def _core_warnings() -> Iterator[list[str]]:
    """Collect the core's warnings, which would otherwise end in a worker's log."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield texts
    texts += [str(w.message) for w in caught if w.category.__module__.startswith("tadm_core")]


def _checked(item: Item, found: Mapping[str, Any], caught: list[str]) -> Values:
    """Bring a row's fields to plain numbers. What is not finite is a failure, never data.

    An optional field has None where it has no number.
    """
    row = TABLE[item.row]
    values: Values = {"warnings": list(dict.fromkeys(caught))} if caught else {}
    for variable in row.variables:
        value = np.asarray(np.nan if found[variable.field] is None else found[variable.field])
        is_missing = np.isnan(value) & (variable.field in row.optional)
        allowed = np.isfinite(value) | ((value == np.inf) & (variable.field in row.unbounded))
        if not (allowed := allowed | is_missing).all():
            raise FloatingPointError(f"{variable.name} is not finite: {value[~allowed].flat[0]}")
        numbers = value.astype(float, casting="same_kind")
        values[variable.field] = (
            np.where(is_missing, np.array(None), numbers) if is_missing.any() else numbers
        ).tolist()
    return values


def _updated(stored: Values, found: Values) -> Values:
    """Add the fields that an outdated item lacks. Its numbers stay, unless they were wrong."""
    both = stored.keys() & found.keys() - {"warnings"}
    numbers = (name for name in both if None not in (stored[name], found[name]))
    slack = max(1e-12, 1e-3 * stored.get("error", 0.0))  # far within its own error is not wrong
    return found | {n: stored[n] for n in numbers if np.isclose(stored[n], found[n], 1e-9, slack)}


def _account(error: Exception) -> tuple[str, str]:
    cause = f"{type(error).__name__}: {error}".removesuffix(": ")
    if isinstance(error, MemoryError):
        cause = f"out of memory ({cause}). Give the workers more, or lower D."
    return cause, "".join(traceback.format_exception(error))
