"""Amounts and rules in words."""

from decimal import Decimal

from fastsettle.markets.contract.explaining import figure
from fastsettle.result import Result, run_of
from fastsettle.rules import Rules, as_dict
from fastsettle.support.display import dollars

Amount = Decimal | float


def signed(amount: Amount) -> str:
    return f"{'+' if amount > 0 else ''}{dollars(amount)}"


def earns_or_pays(net: Amount) -> str:
    return "earns" if net < 0 else "pays"


def better_or_worse_off(change: Amount) -> str:
    """What a change in a net means to its QSE."""
    if not change:
        return "No change"
    return f"{dollars(-change)} better off" if change < 0 else f"{dollars(change)} worse off"


def share_of(part: Decimal, whole: Decimal, what: str) -> str:
    return f"{part / whole:z.2%} of {what}" if whole else ""


def provenance(result: Result) -> str:
    """The version and the rules that settled a result."""
    rules = "; ".join(f"{name} {value}" for name, value in rules_in_words(result.rules).items())
    return f"fastsettle {run_of(result).version}, under these rules: {rules}"


def rules_in_words(rules: Rules) -> dict[str, str]:
    """Each rule's value, and each dated change as a rule of its own."""
    values = as_dict(rules)
    for day, changed in values.pop("changes", {}).items():
        values |= {f"{name} from {day}": value for name, value in changed.items()}
    return {name: figure(value) if isinstance(value, float) else str(value).lower() for name, value in values.items()}
