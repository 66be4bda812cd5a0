"""The QSEs, their resources, and their habits in pricing."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from fastsettle_datagen.spec import Codes, Flags, Floats, Spec

ZONES = ("COAST", "EAST", "FWEST", "NORTH", "NCENT", "SOUTH", "SCENT", "WEST")
LEAST_OFFER_MW = 0.1
STEP_CENTS_CHANCES = {1.0: 0.5, 25.0: 0.2, 100.0: 0.22, 500.0: 0.08}  # that a bidder rounds its prices to this step


class Qses(NamedTuple):
    names: pl.Series
    load_share: Floats
    supply_share: Floats
    peakiness: Floats  # how far its load follows the system's: industry is near 0, homes are over 1
    providers: Codes  # those that provide for themselves
    provided_share: Floats  # of the whole market, by provider; some above their load share and some below


def make_qses(spec: Spec) -> Qses:
    random = spec.random("qses")
    shares = normalised(np.arange(1.0, spec.qses + 1) ** -spec.concentration)
    load_share = random.permutation(shares)
    supply_share = random.permutation(shares)
    peakiness = random.uniform(0.3, 1.5, spec.qses)
    providers = _providers(load_share, spec)
    provider_weights = load_share[providers] * random.lognormal(0, 0.4, len(providers))
    return Qses(
        names=spec.names("qse", [f"QSE_{number:03}" for number in range(1, spec.qses + 1)]),
        load_share=load_share,
        supply_share=supply_share,
        peakiness=peakiness,
        providers=providers,
        provided_share=spec.self_provision * normalised(provider_weights),
    )


def _providers(load_share: Floats, spec: Spec) -> Codes:
    """Several QSEs whose load is together about the share that is self-provided."""
    if not spec.self_provision:
        return np.empty(0, np.int64)
    small = np.flatnonzero(load_share <= spec.self_provision / 3)
    providers = small[np.cumsum(load_share[small]) <= spec.self_provision]
    return providers if len(providers) else np.array([load_share.argmin()])


def owners(qses: Qses, spec: Spec) -> Codes:
    """The index of each resource's QSE."""
    return spec.random("owners").choice(spec.qses, spec.resources, p=qses.supply_share)


def resource_names(kinds: Iterable[str], spec: Spec) -> pl.Series:
    zones = spec.random("zones").choice(ZONES, spec.resources)
    numbered = enumerate(zip(zones, kinds, strict=True), 1)
    return spec.names("resource", [f"{zone}_{kind}_{number:04}" for number, (zone, kind) in numbered])


def random_flags(share: float, count: int, random: np.random.Generator) -> Flags:
    """Flags, of which exactly this share are set."""
    return random.permutation(count) < round(share * count)


def chosen(chances: Mapping[float, float], shape: int | tuple[int, ...], random: np.random.Generator) -> Floats:
    """Draw values, each with its chance."""
    return random.choice(list(chances), shape, p=list(chances.values()))


def normalised(weights: Floats) -> Floats:
    shares: Floats = weights / weights.sum(axis=-1, keepdims=True)
    return shares


def price_steps(count: int, random: np.random.Generator) -> Floats:
    """The cents to which each bidder rounds, which makes offers clump at round prices."""
    return chosen(STEP_CENTS_CHANCES, count, random)


def quoted(dollars: Floats, step_cents: Floats) -> Floats:
    """Prices as their bidders would write them. A price under its step is given to the cent."""
    cents = dollars * 100
    step = np.where(cents < step_cents, 1.0, step_cents)
    prices: Floats = np.rint(cents / step) * step / 100
    return prices


def tiled(values: pl.Series, times: int) -> pl.Series:
    """The whole series again and again: a, b, a, b."""
    return values.gather(np.tile(np.arange(len(values), dtype=np.uint32), times))


def repeated(values: pl.Series, times: int) -> pl.Series:
    """Each value several times in a row: a, a, b, b."""
    return values.gather(np.repeat(np.arange(len(values), dtype=np.uint32), times))
