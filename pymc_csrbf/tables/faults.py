"""Gathering what is wrong with a table's columns, so that one error names it all."""

from collections.abc import Iterator
from contextlib import contextmanager

#: Advice that several columns may share, and that one message gives only once.
MARGINALIZE = ' To treat such cells as unknown, pass missing="marginalize".'
AVERAGE = ' To give a new category the average effect, pass unseen="average".'


class Faults:
    """The errors of the columns that have been checked so far."""

    def __init__(self) -> None:
        self._messages: list[str] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Keep the ValueError of a block, and go on after it."""
        try:
            yield
        except ValueError as error:
            self._messages.append(str(error))

    def refuse(self) -> None:
        """Raise one ValueError for all the faults, if there are any."""
        if len(self._messages) == 1:
            raise ValueError(self._messages[0])
        if self._messages:
            text = "".join(f" ({k}) {message}" for k, message in enumerate(self._messages, 1))
            for advice in (one for one in (MARGINALIZE, AVERAGE) if one in text):
                text = text.replace(advice, "") + advice
            raise ValueError(f"The table has {len(self._messages)} faults.{text}")
