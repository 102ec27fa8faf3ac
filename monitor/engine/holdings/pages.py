"""A long list in pages, so that a checkpoint rewrites only those that have changed."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import chain
from typing import Generic, TypeVar

T = TypeVar("T")

_PAGE, _LEAF = 4096, 128


class Pages(Generic[T]):
    """A page's key is the number of the first item that was appended to it."""

    def __init__(self) -> None:
        self._keys, self._pages = [0], [list[T]()]
        self._leaves: list[list[T]] = []
        self._appended = self._length = 0

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[T]:
        return chain.from_iterable(self._pages)

    def __reversed__(self) -> Iterator[T]:
        return chain.from_iterable(map(reversed, reversed(self._pages)))

    def append(self, item: T) -> int:
        """Returns its number, by which `replace` finds it."""
        if len(self._pages[-1]) >= _PAGE:
            self._keys.append(self._appended)
            self._pages.append([])
            self._leaves = []
        self._pages[-1].append(item)
        self._appended, self._length = self._appended + 1, self._length + 1
        return self._appended - 1

    def replace(self, number: int, item: T, others: list[T]) -> None:
        """The `others` take its place, and its number."""
        pages, at = self._pages, bisect_right(self._keys, number) - 1
        page = pages[at]
        place = next(i for i in range(len(page))[::-1] if page[i] is item)
        pages[at] = [*page[:place], *others, *page[place + 1 :]]
        self._length += len(others) - 1
        if at == len(pages) - 1:
            del self._leaves[place // _LEAF :]
        elif at and len(pages[at - 1]) + len(pages[at]) <= _PAGE:
            pages[at - 1 : at + 1] = [pages[at - 1] + pages[at]]
            del self._keys[at]

    def stored(self) -> dict[int, list[T]]:
        """By keys that are in order. The last page is cut small, since it is still growing.

        What has not changed is the same object as before.
        """
        last = self._pages[-1]
        starts = range(0, len(last), _LEAF)
        leaves = self._leaves + [last[at : at + _LEAF] for at in starts[len(self._leaves) :]]
        self._leaves = leaves[: len(last) // _LEAF]
        keys = chain(self._keys[:-1], (self._keys[-1] + at for at in starts))
        return dict(zip(keys, self._pages[:-1] + leaves, strict=True))
