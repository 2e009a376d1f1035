"""A source of records that computes each step in this process, when it is first asked for."""

from collections.abc import Iterable, Sequence
from typing import Any

from tadm_core.answers.case import Case
from tadm_core.answers.ledger import Ledger, Prices, Status
from tadm_core.answers.records import Record
from tadm_core.answers.route import Context, Route, Step, Witness
from tadm_core.cost import Cost

__all__ = ["Work"]


class Work:
    """The steps of one case that have been taken, with the ledger that reads them."""

    given: Sequence[Step] = ()

    def __init__(self, case: Case, witnesses: Sequence[Witness[Any]]) -> None:
        self._case = case
        self._routes = {each.name: each for each in witnesses if isinstance(each, Route)}
        self.found: dict[Step, list[tuple[int, Record]]] = {}
        self.failed: dict[Step, ArithmeticError | ValueError | MemoryError] = {}
        """The steps that went wrong. The other routes go on without them."""
        prices = Prices(case, [*self._routes.values()])
        self.ledger = Ledger(case.chain, len(case.operators), witnesses, self, lambda: prices)

    def status(self, step: Step) -> Status:
        if step not in self.found and step not in self.failed:
            try:
                self.found[step] = [*self._routes[step.route].run(self._case, step, Context())]
            except (ArithmeticError, ValueError, MemoryError) as error:
                self.failed[step] = error
        return Status.FAILED if step in self.failed else Status.DONE

    def records(self, step: Step) -> Iterable[tuple[int, Record]]:
        return self.found[step]

    def surcharge(self, step: Step) -> Cost:
        return Cost()
