"""Each stage reads what it declares, and a change leaves the stages before it standing."""

from dataclasses import fields

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastsettle as fs
from fastsettle.case import sources_of
from fastsettle.markets.contract.stages import Stage
from fastsettle.markets.registry import MARKET_NAMES, get_market
from tests.cases import HOUR, stack
from tests.markets.dam import nodal
from tests.random_markets import random_ancillary, random_eils, random_ers

pytestmark = pytest.mark.filterwarnings("ignore::fastsettle.InputWarning")


@pytest.mark.parametrize("market", map(get_market, MARKET_NAMES), ids=MARKET_NAMES)
def test_every_table_and_rule_is_read_by_some_stage(market):
    """One that none declares would be passed over in silence."""
    stages = market.stages.clear, market.stages.pay, market.stages.charge
    assert {name for stage in stages for name in stage.tables} == {schema.name for schema in market.schemas}
    assert {name for stage in stages for name in stage.rules} == {field.name for field in fields(market.rules)} - {
        "changes"
    }


def test_stage_is_given_only_what_it_declares():
    stage = Stage(work=lambda before, given: given, tables=("load", "totals"), rules=("pricing",))
    changes = {"2024-01-01": {"pricing": "clearing-price", "offer_cap": 9}}
    rules = fs.ErsRules(pricing="pay-as-bid", offer_cap=7, changes=changes)
    given = stage.run(None, {"load": "the load", "offers": "the offers"}, rules, 1)
    assert given.tables == {"load": "the load"}
    assert given.rules == fs.ErsRules(pricing="pay-as-bid", changes={"2024-01-01": {"pricing": "clearing-price"}})


@pytest.mark.parametrize(
    ("market", "change", "standing"),
    [
        ("ers", {"tables": ["offers"]}, []),
        ("ers", {"tables": ["load"]}, ["clear"]),
        ("ers", {"rules": ["pricing"]}, ["clear"]),
        ("ers", {"rules": ["allocation"]}, ["clear", "pay"]),
        ("ancillary", {"tables": ["plan", "load"]}, []),
        ("ancillary", {"tables": ["load"]}, ["clear", "pay"]),
        ("ancillary", {"rules": ["allocation"]}, ["clear", "pay"]),
        ("ancillary", {}, ["clear", "pay", "charge"]),
        ("dam", {"tables": ["obligations"]}, ["clear", "pay"]),
    ],
)
def test_change_leaves_the_stages_before_its_first_reader_standing(market, change, standing):
    assert get_market(market).stages.left_standing(**change) == standing


def nodal_with_load(seed):
    load = [{"hour": nodal.at(slot), "qse": qse, "mwh": 5 + slot} for slot in range(2) for qse in ("L1", "L2")]
    return nodal.case(**nodal.random_tables(seed, hours=2) | {"load": load})


CASES = {
    "ers": lambda seed: random_ers(seed).case(),
    "eils": lambda seed: random_eils(seed).case(),
    "ancillary": lambda seed: random_ancillary(seed).case(),
    "dam": nodal_with_load,
}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("market", MARKET_NAMES)
def test_one_clearing_serves_any_load(market, seed):
    case, stages = CASES[market](seed), get_market(market).stages
    variants = [case, case.with_tables(load=None), case.with_rules(allocation="balanced"), case]
    cleared = stages.clear.run(None, stages.check(sources_of(case), case.rules, 1), case.rules, 1)
    for variant in variants:
        try:
            expected = fs.settle(variant)
        except fs.InputError:  # self-provision needs load
            assert "load" not in variant.tables
            continue
        tables = stages.check(sources_of(variant), variant.rules, 1)
        paid = stages.pay.run(cleared, tables, variant.rules, 1)
        charged = stages.charge.run(paid, tables, variant.rules, 1)
        for name, build in stages.result_tables(charged).items():
            assert_frame_equal(build(1), expected.table(name), check_exact=True)


@pytest.mark.parametrize("job", ["settle", "write", "resettle"])
def test_explanation_knows_that_obligations_counted_even_where_load_would_give_the_same(job, tmp_path):
    load = [{"hour": HOUR, "qse": qse, "mwh": 100} for qse in "BC"]
    obligations = [{"hour": HOUR, "service": "rrs", "qse": qse, "mw": 5} for qse in "BC"]
    by_load = stack(("A", 10, 5), need=10).with_tables(load=load)
    for market, formula in ((by_load, "LRS * all MW"), (by_load.with_tables(obligations=obligations), "as assigned")):
        result = fs.resettle(market.case(), tmp_path) if job == "resettle" else market.settle()
        if job == "write":
            result.write(tmp_path)
            result = fs.load_result(tmp_path)
        step = fs.explain(result, "B").steps.filter(pl.col("name") == "DARRO").row(0, named=True)
        assert step["value"] == 5
        assert step["formula"].startswith(formula)
