"""Tables that contradict each other are refused, by row and column."""

import pytest

import fastsettle as fs
from tests.markets.dam.nodal import at, curve, given, need, offer, path, settled, trade, triangle, unit

NETWORK = triangle()
BID = [trade("L", 10, 50)]
RRS = {"plan": [need("rrs", 5)]}

BAD = {
    "needs rows in at least one": {"buses": [{"bus": "A"}]},
    "resources, row 1: column 'lsl_mw'.*above `hsl_mw`": {"resources": [unit("G", 5, lsl_mw=6)]},
    "'min_energy_price' is empty": {"resources": [unit("G", 9, lsl_mw=5)], "energy_curves": curve("G", (9, 1))},
    "'settlement_point' is empty": {"resources": [unit("G", 9, None, min_energy_price=1)]},
    "'commitment'.*on, off, market": {"resources": [unit("G", 9, commitment="maybe")]},
    "'charging_mw'.*cannot go with `storage`": {"resources": [unit("G", 9, storage=True, charging_mw=9)]},
    "'initial_hours' is 0": {"resources": [unit("G", 9, initial_hours=0)]},
    "row 2: column 'min_run_hours'": {"resources": [unit("G", 9, slot=s, min_run_hours=s + 1) for s in (0, 1)]},
    "row 2: column 'train'": {"resources": [unit("G", 9, train="T"), unit("G", 9, slot=1)]},
    "one configuration": {"resources": [unit(name, 9, train="T", commitment="on") for name in "GH"]},
    "'initial_hours'.*one configuration": {"resources": [unit(name, 9, train="T", initial_hours=2) for name in "GH"]},
    "row 1 and resources, row 2 both": {"resources": [unit("G", 9)] * 2},
    "energy_curves, row 1.*has no row for it": {"resources": [unit("G", 9)], "energy_curves": curve("H", (9, 1))},
    "row 1: column 'price'.*must not fall": {"resources": [unit("G", 9)], "energy_curves": curve("G", (9, 1), (5, 2))},
    "offers.*plan": RRS | {"offers": [offer("G", "ecrs", 5, 1)]},
    "only in other hours": RRS | {"offers": [offer("G", "rrs", 5, 1)], "resources": [unit("G", 9, slot=1)]},
    "another QSE": RRS | {"offers": [offer("G", "rrs", 5, 1)], "resources": [unit("G", 9, qse="Q")]},
    "offered off line": RRS | {"offers": [offer("G", "rrs", 5, 1, offline=True)]},
    "resource_limits, row 1.*names it": RRS | {"resource_limits": [need("rrs", 1, resource="G")]},
    "only one row in an hour": {"energy_bids": [trade("L", 1, 1, time_block="x")] * 2},
    "must agree": {"energy_bids": [trade("L", 1, 1, slot=s, time_block="x", block=s == 1) for s in (0, 1)]},
    "must not be above `price`": {"energy_bids": [trade("L", 1, 1, end_price=2)]},
    "must not be below `price`": {"energy_offers": [trade("G", 1, 2, end_price=1)]},
    "a single price": {"energy_offers": [trade("G", 1, 1, end_price=2, block=True)]},
    "must differ from `source`": {"ptp_bids": [path("P", "A", "A", 1, 1)]},
    "no price for it in this hour": {"energy_bids": [trade("L", 1, 1, slot=1)], "energy_prices": given(5)},
    "in place of a network": NETWORK | {"energy_bids": BID, "energy_prices": given(5)},
    "needs a `buses` table": NETWORK | {"energy_bids": BID, "buses": []},
    "ptp_bids, row 1: column 'sink' is 'Z'": NETWORK | {"ptp_bids": [path("P", "A", "Z", 1, 1)]},
    "shift_factors, row 2: column 'bus' is 'B'": NETWORK | {"energy_bids": BID, "buses": [{"bus": "A"}]},
    "'proxy_bus' is 'Z'": {"energy_bids": BID, "buses": [{"bus": "A", "proxy_bus": "Z"}]},
    "deenergized_buses, row 1": NETWORK | {"energy_bids": BID, "deenergized_buses": [{"bus": "Z"}]},
    "`shift_factors` has no row for it": NETWORK | {"energy_bids": BID, "shift_factors": []},
    "`constraints` has no row for it": triangle(contingency="A-B") | {"energy_bids": BID},
    "must add up to 1": NETWORK
    | {"energy_bids": BID, "settlement_points": [{"settlement_point": "LZ", "bus": "A", "factor": 0.9}]},
    "no rows for these hours: 2024-07-01 00:00": NETWORK
    | {"energy_bids": BID, "shift_factors": [row | {"hour": at(1)} for row in NETWORK["shift_factors"]]},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_refused_with_its_place_and_cause(message):
    with pytest.raises(fs.InputError, match=message):
        settled(**BAD[message])


def test_a_limit_on_a_product_that_the_offers_spell_another_way_is_refused():
    with pytest.raises(fs.InputError, match="spells it 'FFR'"):
        settled(**RRS, offers=[offer("G", "rrs", 5, 1, product="FFR")], product_limits=[need("rrs", 1, product="ffr")])


def test_a_limit_on_a_product_that_nobody_offers_gets_a_warning():
    with pytest.warns(fs.InputWarning, match="'FRR'"):
        settled(**RRS, offers=[offer("G", "rrs", 5, 1, product="FFR")], product_limits=[need("rrs", 1, product="FRR")])
