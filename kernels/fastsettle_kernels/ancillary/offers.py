"""The arrays of the ancillary stack."""

from typing import NamedTuple

import numpy as np

from fastsettle_kernels.jit import inlined
from fastsettle_kernels.ordering import new_keys
from fastsettle_kernels.types import I32, I64, Flags

NO_LIMIT = 2**62  # kW, in place of a LaaR limit


class Offers(NamedTuple):
    """The offers of the ancillary services, with an entry for each."""

    price_cents: I32
    kw: I32
    laar: Flags
    block: Flags
    resource: I32  # this, the QSE and the link break ties, so they sort like the names
    qse: I32
    link: I32  # may be absent
    capacity: I32  # the same for a resource's offers of one link, else NO_CODE; may be absent


class StackScratch(NamedTuple):
    """Scratch for clearing a stack. Each array is as long as the largest auction."""

    open_kw: I32  # what can still be awarded of each offer
    laar_kw: I32  # the same, and zero unless it is LaaR
    rows: I32
    keys: I64


def new_stack_scratch(most_offers: int) -> StackScratch:
    open_kw, laar_kw, rows = np.empty((3, most_offers), np.int32)
    return StackScratch(open_kw=open_kw, laar_kw=laar_kw, rows=rows, keys=new_keys(most_offers))


@inlined
def offers_in(offers: Offers, rows: slice) -> Offers:
    return Offers(
        price_cents=offers.price_cents[rows],
        kw=offers.kw[rows],
        laar=offers.laar[rows],
        block=offers.block[rows],
        resource=offers.resource[rows],
        qse=offers.qse[rows],
        link=offers.link[rows],
        capacity=offers.capacity[rows],
    )
