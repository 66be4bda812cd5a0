"""Awards the offers at one price. `kw` is what each still has to sell."""

from fastsettle_kernels.ancillary.offers import Offers
from fastsettle_kernels.jit import helper, inlined
from fastsettle_kernels.money import scaled
from fastsettle_kernels.ordering import item_at, packed, put, select_keys, sort_keys
from fastsettle_kernels.types import I32, I64


@helper
def clear_level(
    offers: Offers, kw: I32, rows: I32, need_kw: int, laar_room_kw: int, awarded_kw: I32, keys: I64
) -> tuple[int, int]:
    """Award the offers at one price: the blocks, largest first, and then the divisible offers pro rata.

    Returns the need and the room under the LaaR limit that are left.
    """
    blocks = laar_kw = other_kw = 0
    for row in rows:
        if offers.block[row]:
            largest_first = -int(kw[row])
            name = _name(offers, row)
            link_and_laar = packed(_link(offers, row), offers.laar[row])
            put(keys, blocks, (largest_first, name, link_and_laar, int(row)))
            blocks += 1
        else:
            laar_kw += int(kw[row]) * int(offers.laar[row])
            other_kw += int(kw[row]) * int(not offers.laar[row])
    sort_keys(keys, blocks)
    for place in range(blocks):
        row = item_at(keys, place)
        if kw[row] <= need_kw and (kw[row] <= laar_room_kw or not offers.laar[row]):
            awarded_kw[row] = kw[row]
            need_kw -= int(kw[row])
            laar_room_kw -= int(kw[row]) * int(offers.laar[row])

    taken_kw = min(need_kw, other_kw + min(laar_kw, laar_room_kw))
    if taken_kw == 0:
        return need_kw, laar_room_kw
    laar_share_kw, _ = scaled(taken_kw, laar_kw, laar_kw + other_kw)
    laar_part_kw = min(laar_share_kw, laar_room_kw)
    other_part_kw = taken_kw - laar_part_kw
    if laar_part_kw > 0:
        share_pro_rata(
            offers, kw, rows, laar=True, part_kw=laar_part_kw, total_kw=laar_kw, awarded_kw=awarded_kw, keys=keys
        )
    if other_part_kw > 0:
        share_pro_rata(
            offers, kw, rows, laar=False, part_kw=other_part_kw, total_kw=other_kw, awarded_kw=awarded_kw, keys=keys
        )
    return need_kw - taken_kw, laar_room_kw - laar_part_kw


@helper
def share_pro_rata(
    offers: Offers, kw: I32, rows: I32, laar: bool, part_kw: int, total_kw: int, awarded_kw: I32, keys: I64
) -> None:
    """Share `part_kw` among the divisible offers that are LaaR, or those that are not, which offer `total_kw`.

    Each share is rounded down to the kW. The odd kW go by largest remainder, then by name, size, link and price.
    """
    count = 0
    left_kw = part_kw
    for row in rows:
        if offers.laar[row] == laar and not offers.block[row]:
            share_kw, remainder = scaled(part_kw, int(kw[row]), total_kw)
            awarded_kw[row] = share_kw
            left_kw -= share_kw
            size_and_link = packed(kw[row], _link(offers, row))
            price_and_row = packed(offers.price_cents[row], row)
            put(keys, count, (-remainder, _name(offers, row), size_and_link, price_and_row))
            count += 1
    select_keys(keys, count, left_kw)
    for place in range(left_kw):
        awarded_kw[item_at(keys, place)] += 1


@inlined
def _name(offers: Offers, row: int) -> int:
    """A key that sorts by the resource's name, and then by the QSE's."""
    return packed(offers.resource[row], offers.qse[row])


@inlined
def _link(offers: Offers, row: int) -> int:
    return int(offers.link[row]) if len(offers.link) else 0
