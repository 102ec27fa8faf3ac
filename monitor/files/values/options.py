"""The choices that settle what a file leaves ambiguous."""

from dataclasses import dataclass
from typing import Annotated, Literal

from tailwatch_text.keys import Key

DateOrder = Literal["dmy", "mdy"]
Decimal = Literal[".", ","]


@dataclass(frozen=True)
class ReadOptions:
    """None means that the file must show it; if it doesn't, reading stops and names the option.

    `date_order` applies only to dates such as 01/02/2024, and `duplicates` says which of two
    different prices for one date to keep, in the order of the lines and of the files.
    """

    date_order: Annotated[DateOrder | None, Key("of dates such as 01/02/2024")] = None
    decimal: Annotated[Decimal | None, Key("the history's decimal mark")] = None
    duplicates: Annotated[
        Literal["first", "last"] | None, Key("which of two prices for one date to keep")
    ] = None


NO_OPTIONS = ReadOptions()


def settle_with(key: str, one: str, other: str) -> str:
    """The advice to set an option, for the command line and the desk file alike."""
    flag = "--" + key.replace("_", "-")
    first, second = (value if value.isalpha() else f"'{value}'" for value in (one, other))
    return (
        f"Settle it with {flag} {first} or {flag} {second} "
        f'(in a desk file\'s book, {key} = "{one}" or "{other}")'
    )
