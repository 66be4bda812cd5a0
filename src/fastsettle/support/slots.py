"""A place for something that was worked out once, and may serve again."""

from typing import Generic, TypeVar

T = TypeVar("T")


class Slot(Generic[T]):
    """Holds one value or none. Several cases and threads may share it.

    It takes no lock, so a value is replaced whole and never changed. At worst two threads both work one out.
    """

    def __init__(self) -> None:
        self.value: T | None = None
