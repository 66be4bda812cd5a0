"""The calls whose answers are pinned. Each gives frames by name, and uses only the public interface."""

from functools import partial
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import fastsettle as fs
from fastsettle_datagen import Spec, generate
from tests.released.stored import plain_column, stored_case

DRAWS = 12
ERS_AUCTION = {"contract_period": "2024-12", "time_period": "TP1"}
EILS_AUCTION = {"contract_period": "2010-02", "time_period": "BH1"}
ANCILLARY_AUCTION = {"hour": "2024-11-02 01:00", "service": "rrs"}

COMMON_RISKS = {"price_sigma": 0.2, "market_price_sigma": 0.1, "outage_rate": 0.1, "load_sigma": 0.15}
PERFORMANCE_RISKS = {"availability_sigma": 0.1, "event_performance_sigma": 0.3, "correlation": 0.4}
ERS_RISKS = {"budget_sigma": 0.2, "deployment_rate": 0.5, "shuffle_ties": True}
DEFAULTS = {"defaults": ["BIRCH"], "chance": 0.3}
ERS_SCENARIOS = {
    "gone": DEFAULTS,
    "lean": {"budget": 0.8, "price": {"CEDAR": 1.2}},
    "storm": {"deployment": True, "event_performance": {"ALDER": 0.2}, "availability": 0.9, "chance": 0.4},
}
ANCILLARY_SCENARIOS = {
    "gone": DEFAULTS,
    "tight": {"plan": {"rrs": 1.5}, "mw": 0.8, "load": {"ALDER": 2}, "chance": 0.5},
}


def settled(case_name, **rules):
    result = fs.settle(stored_case(case_name).with_rules(**rules))
    return {name: result.table(name) for name in result.tables}


def statements_by(case_name, *spans):
    result = fs.settle(stored_case(case_name))
    return {span: result.statement_by(span) for span in spans}


def compared(case_name, **rules):
    case = stored_case(case_name)
    return {"changes": fs.compare(fs.settle(case), fs.settle(case.with_rules(**rules)))}


def reconciled(case_name, statement):
    found = fs.reconcile(fs.settle(stored_case(case_name)), pl.DataFrame(statement), qse="BIRCH")
    verdict = {"agrees": found.agrees, "in_dispute": str(found.in_dispute), "first_difference": found.first_difference}
    return {"lines": found.lines, "differences": found.differences, "verdict": pl.DataFrame([verdict])}


def explained(case_name, **auction):
    found = fs.explain(fs.settle(stored_case(case_name)), "BIRCH", **auction)
    amounts = {"payment": str(found.payment), "charge": str(found.charge), "net": str(found.net)}
    return {"steps": found.steps, "offers": found.offers, "amounts": pl.DataFrame([amounts])}


def curves():
    ers = stored_case("ers-offers")
    return {
        "ers_offer_curve": fs.offer_curve(ers),
        "ancillary_offer_curve": fs.offer_curve(stored_case("ancillary-offers"), **ANCILLARY_AUCTION),
        "budget": fs.allocate_budget(ers),
        "demand_curve": fs.demand_curve(ers, [5, 50, 500]),
        "demand_curve_after_carrying": fs.demand_curve(fs.settle(ers), [5, 50, 500]),
    }


def runs():
    """Only the columns, since the rows hold the time and the version."""
    with TemporaryDirectory() as folder:
        store = Path(folder) / "store"
        fs.resettle(stored_case("eils"), store, label="initial")
        return {"runs": fs.list_runs(store).clear()}


def simulated(case_name, risks, draws=DRAWS, **options):
    simulation = fs.simulate(stored_case(case_name), fs.Risk(**risks), draws=draws, seed=2024, **options)
    return {
        "draws": simulation.draws.collect(),
        "qses": simulation.qses,
        "auctions": simulation.auctions,
        "scenarios": simulation.scenarios,
    }


def simulations_compared():
    case = stored_case("ers-offers")
    simulate = partial(fs.simulate, risk=fs.Risk(**COMMON_RISKS), draws=DRAWS, seed=7)
    return {"changes": simulate(case).compare(simulate(case.with_rules(pricing="pay-as-bid")))}


def digests(frames):
    """One row for each table, with a digest of each of its columns."""

    def digest(column):
        plain = plain_column(column)
        return sha256(repr((plain["type"], plain["values"])).encode()).hexdigest()[:16]

    return {name: pl.DataFrame({column.name: digest(column) for column in frame}) for name, frame in frames.items()}


def synthetic(market, **options):
    case = fs.synthetic_case(market, qses=5, resources=20, seed=3, **options)
    return digests({name: case.table(name) for name in case.tables})


def generated(market, **options):
    return digests(generate(market, Spec(qses=5, resources=20, seed=4, **options)))


ERS_STATEMENT = {
    "contract_period": "2025-06",
    "time_period": "TP1",
    "determinant": ["COMPDELMW", "COMPAMT", "ERSPAMT", "LAERSAMT"],
    "value": [41.7, -147_025.86, -965_000.0, 818_432.86],
}
ANCILLARY_STATEMENT = ANCILLARY_AUCTION | {"PCRRAMT": -100.0, "DARRAMT": 25.5}
OWN_TABLE = {"draw": [0, 1, 1], "qse": [None, None, "ALDER"], "price": [1.0, 1.3, None], "mw": [None, None, 0.5]}
OWN_ARRAYS = {"price": np.array([0.5, 1, 2.25]), "load": np.array([[1, 1, 1, 1], [2, 1, 0.5, 1], [1, 0.1, 1, 3]])}

RESULTS = {
    "ers-offers": partial(settled, "ers-offers"),
    "ers-pay-as-bid": partial(settled, "ers-offers", pricing="pay-as-bid"),
    "ers-other-rules": partial(
        settled, "ers-offers", carry_forward=False, self_provision="two-pass", allocation="balanced", seed=5
    ),
    "ers-awards": partial(settled, "ers-awards"),
    "ers-own-view": partial(settled, "ers-own-view"),
    "eils": partial(settled, "eils"),
    "ancillary-offers": partial(settled, "ancillary-offers"),
    "ancillary-other-rules": partial(
        settled,
        "ancillary-offers",
        laar="pro-rata",
        rrs_pricing="separate",
        substitute_prices=True,
        blocks_set_price=False,
        allocation="balanced",
    ),
    "ancillary-awards": partial(settled, "ancillary-awards"),
    "ancillary-own-view": partial(settled, "ancillary-own-view"),
    "simultaneous": partial(settled, "simultaneous"),
    "simultaneous-shadow": partial(settled, "simultaneous", price_rule="shadow"),
    "dam": partial(settled, "dam"),
    "statement-by-ers": partial(statements_by, "ers-offers", "contract_period"),
    "statement-by-ancillary": partial(statements_by, "ancillary-offers", "day", "month"),
    "compare-ers": partial(compared, "ers-offers", pricing="pay-as-bid"),
    "compare-ancillary": partial(compared, "ancillary-offers", rrs_pricing="separate"),
    "reconcile-ers": partial(reconciled, "ers-own-view", ERS_STATEMENT),
    "reconcile-ancillary": partial(reconciled, "ancillary-offers", ANCILLARY_STATEMENT),
    "explain-ers": partial(explained, "ers-offers", **ERS_AUCTION),
    "explain-eils": partial(explained, "eils", **EILS_AUCTION),
    "explain-ancillary": partial(explained, "ancillary-offers", **ANCILLARY_AUCTION),
    "explain-dam": partial(explained, "dam", hour="2025-07-01 16:00", service="energy"),
    "curves": curves,
    "runs": runs,
}
SIMULATIONS = {
    "draws-ers-offers": partial(simulated, "ers-offers", COMMON_RISKS | PERFORMANCE_RISKS | ERS_RISKS),
    # Drawn prices seldom tie, so the shuffle needs a run without them.
    "draws-ers-ties": partial(simulated, "ers-offers", {"shuffle_ties": True}, quantiles=[0.9]),
    "draws-ers-scenarios": partial(simulated, "ers-offers", {"scenarios": ERS_SCENARIOS}, scenario="lean"),
    "draws-ers-awards": partial(simulated, "ers-awards", COMMON_RISKS | PERFORMANCE_RISKS),
    "draws-ers-own-table": partial(simulated, "ers-offers", {"load_sigma": 0.1}, draws=pl.DataFrame(OWN_TABLE)),
    "draws-eils": partial(simulated, "eils", COMMON_RISKS | PERFORMANCE_RISKS | {"scenarios": {"gone": DEFAULTS}}),
    "draws-eils-own-arrays": partial(simulated, "eils", {}, draws=OWN_ARRAYS),
    "draws-ancillary-offers": partial(
        simulated, "ancillary-offers", COMMON_RISKS | {"plan_sigma": 0.2, "scenarios": ANCILLARY_SCENARIOS}
    ),
    "draws-ancillary-awards": partial(simulated, "ancillary-awards", COMMON_RISKS),
    "draws-compared": simulations_compared,
}
SYNTHETIC = {
    "synthetic-ers": partial(synthetic, "ers"),
    "synthetic-eils": partial(synthetic, "eils"),
    "synthetic-ancillary": partial(synthetic, "ancillary", days=1),
    "generated-ers": partial(generated, "ers", hourly_load=True, concentration=0.5),
    "generated-ancillary": partial(generated, "ancillary", days=1, tightness=2, ids="enum"),
}
