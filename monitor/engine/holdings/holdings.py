"""One portfolio's quantities."""

from msgspec import Struct

ROUNDING = 1e-12


class Holdings(Struct):
    """A portfolio's quantities by symbol: `held` at the previous close, and `current`.

    `traded` and `cost` sum the day's trades: their quantities, and quantity times price.
    `resets` are the day's changes that came without a price, each a time and a quantity, and
    `marked` their value and weight at the market of those times: Σ quantity × price × money per
    point, and Σ quantity (for a future, × money per point). `late` is what should have been
    `held` besides, by messages that came after the close.
    """

    held: dict[str, float]
    current: dict[str, float]
    traded: dict[str, float] = {}
    cost: dict[str, float] = {}
    resets: dict[str, list[tuple[float, float]]] = {}
    marked: dict[str, tuple[float, float]] = {}
    late: dict[str, float] = {}

    def copy(self) -> "Holdings":
        amounts = self.held.copy(), self.current.copy(), self.traded.copy(), self.cost.copy()
        resets = {symbol: changes.copy() for symbol, changes in self.resets.items()}
        return Holdings(*amounts, resets, self.marked.copy(), self.late.copy())


def add_quantity(amounts: dict[str, float], symbol: str, amount: float) -> None:
    total = amounts.get(symbol, 0.0) + amount
    # Fractions that cancel leave rounding behind, which is no position.
    if abs(total) > ROUNDING * abs(amount):
        amounts[symbol] = total
    else:
        amounts.pop(symbol, None)
