"""However a case is laid out, resettling it gives what one `settle` does."""

from datetime import UTC, date, timedelta

import polars as pl
import pytest

import fastsettle as fs
from fastsettle.history import survey
from fastsettle.tables.readers import blocks
from tests.cases import frame
from tests.history.stores import CENTRAL, MONTH, computed, months, resettled
from tests.markets.dam import nodal
from tests.random_markets import own_view, random_ancillary, random_eils, random_ers

pytestmark = pytest.mark.filterwarnings("ignore::fastsettle.InputWarning")  # random markets have gaps in their load


def across_months(market):
    """A random ancillary market of three days, moved so that a month begins with the second. The clocks stay put."""
    first = min(row["hour"] for rows in market.tables.values() for row in rows).astimezone(CENTRAL).date()
    by = date(2024, 7, 31) - first

    def moved(hour):
        return (
            hour.astimezone(CENTRAL).replace(fold=0) + by + timedelta(hours=5 * hour.astimezone(CENTRAL).fold)
        ).astimezone(UTC)

    tables = {name: [row | {"hour": moved(row["hour"])} for row in rows] for name, rows in market.tables.items()}
    changes = {date.fromisoformat(day) + by: rules for day, rules in market.rules.get("changes", {}).items()}
    return market.with_tables(**tables).with_rules(changes=changes)


@pytest.mark.parametrize("seed", range(6))
def test_random_ancillary_markets(tmp_path, seed):
    market = across_months(random_ancillary(seed, offers=4))
    resettled((market.shuffled() if seed % 2 else market).case(), tmp_path)
    assert computed(tmp_path) == ["2024-07", "2024-08"]


@pytest.mark.parametrize("seed", range(4))
def test_random_ers_markets_go_by_budget_year(tmp_path, seed):
    market = random_ers(seed, terms=6, budget=seed < 2, given_awards=seed == 3)
    resettled((market.shuffled() if seed % 2 else market).case(), tmp_path)
    assert computed(tmp_path) == ["2012", "2013"]


def test_eils_goes_by_contract_period(tmp_path):
    resettled(random_eils(1).shuffled().case(), tmp_path)
    assert computed(tmp_path) == ["Feb 2012", "Jun 2012", "Oct 2012"]


@pytest.mark.parametrize("market", [random_ers(5, terms=6), random_eils(2), across_months(random_ancillary(3))])
def test_one_qses_view(tmp_path, market):
    market = market.with_rules(allocation="round-each", changes={})
    resettled(own_view(market, market.settle(), "C").case(), tmp_path)


@pytest.mark.parametrize("market", [random_ers(5, terms=6), random_eils(2), across_months(random_ancillary(3))])
def test_one_qses_load_that_ends_before_a_partition_is_refused_and_never_taken_as_zero(tmp_path, market):
    market = market.with_rules(allocation="round-each", changes={})
    case = own_view(market, market.settle(), "C").case()
    first_partition = MONTH == 7 if market.name == "ancillary" else pl.col("contract_period") == "Feb 2012"
    if market.name == "ers":
        first_partition = pl.col("contract_period").str.ends_with("2012")
    shares = "load" if "load" in case.tables else "obligations"
    case = case.with_tables(**{shares: case.table(shares).filter(first_partition)})
    for job in fs.settle, lambda case: fs.resettle(case, tmp_path):
        with pytest.raises(fs.InputError, match=f"'{shares}' has no rows for"):
            job(case)


def test_nodal_market_with_all_its_tables(tmp_path):
    tables = nodal.random_tables(1, hours=1, days=2, units=3, trades=2)
    for rows in tables.values():
        rows[:] = [row | {"hour": row["hour"] - timedelta(1)} if "hour" in row else row for row in rows]
    assert "lmps" in resettled(nodal.case(**tables), tmp_path).tables
    assert computed(tmp_path) == ["2024-06", "2024-07"]


def test_nodal_awards_of_each_table_come_month_by_month(tmp_path):
    tables = nodal.random_tables(1, hours=1, days=2, units=3, trades=2)
    for rows in tables.values():
        rows[:] = [row | {"hour": row["hour"] - timedelta(1)} if "hour" in row else row for row in reversed(rows)]
    case = nodal.case(**tables)
    run, whole = fs.resettle(case, tmp_path), fs.settle(case)
    assert run.awards.equals(
        whole.awards.sort(pl.col("table").rle_id(), pl.col("hour").dt.month(), maintain_order=True)
    )
    assert all(run.table(name).equals(whole.table(name)) for name in whole.tables if name != "awards")


def test_ers_with_hourly_load_and_the_calendar(tmp_path):
    resettled(fs.synthetic_case("ers", years=2, qses=3, resources=10, hourly_load=True), tmp_path)
    assert len(computed(tmp_path)) == 2


def test_budget_years_that_interleave_stay_together(tmp_path):
    case = random_ers(1, terms=4, budget=False, given_awards=False).case()
    year = pl.col("contract_period").replace({"Feb 2012": "a", "Jun 2012": "b", "Oct 2012": "a", "Feb 2013": "c"})
    resettled(case.with_tables(periods=case.table("periods").with_columns(budget_year=year)), tmp_path)
    assert computed(tmp_path) == ["a", "c"]


def test_ers_with_given_limits_and_no_dates_goes_by_contract_period(tmp_path):
    case = random_ers(1, budget=False, given_awards=False).with_rules(changes={}).case()
    resettled(case.with_tables(periods=case.table("periods").drop("start", "end")), tmp_path)
    assert len(computed(tmp_path)) == 3


@pytest.mark.parametrize("types", [["A"], ["A", "B"]])
def test_year_without_offers_has_the_same_amounts_whatever_the_service_types(tmp_path, types):
    case = random_ers(1, terms=6, budget=False, given_awards=False).with_tables(performance=None).case()
    offers = case.table("offers").filter(pl.col("contract_period").str.ends_with("2012"))
    kinds = pl.Series("service_type", (types * offers.height)[: offers.height])
    resettled(case.with_tables(offers=offers.with_columns(kinds)), tmp_path)


def test_padded_name_of_a_contract_period_finds_its_partition(tmp_path):
    case = random_eils(1).case()
    resettled(case.with_tables(load=case.table("load").with_columns(pl.col("contract_period") + " ")), tmp_path)


def by_month(table, folder, write):
    for (month,), rows in table.group_by(MONTH):
        write(rows, folder / f"{month}")
    return folder


def as_ercot_writes_hours(table):
    hour = pl.col("hour")
    repeated = (hour - timedelta(hours=1)).dt.hour() == hour.dt.hour()
    return table.with_columns(
        delivery_date=hour.dt.date(), hour_ending=hour.dt.hour() + 1, repeated_hour=repeated
    ).drop("hour")


def parquet(table, path):
    table.write_parquet(path := path.with_suffix(".parquet"), mkdir=True, row_group_size=500)
    return path


def csv(table, path):
    path.parent.mkdir(exist_ok=True)
    table.write_csv(path := path.with_suffix(".csv"))
    return path


def by_service_folders(table, path):
    table.write_parquet(path, partition_by="service")
    for file in path.rglob("*.parquet"):
        pl.read_parquet(file, hive_partitioning=False).drop("service").write_parquet(file)
    return path


LAYOUTS = {
    "one Parquet file": parquet,
    "a Parquet file a month": lambda table, path: by_month(table, path, parquet),
    "a folder for each service": by_service_folders,
    "shuffled Parquet": lambda table, path: parquet(table.sample(fraction=1, shuffle=True, seed=0), path),
    "latest first": lambda table, path: parquet(table.reverse(), path),
    "UTC": lambda table, path: parquet(table.with_columns(pl.col("hour").dt.convert_time_zone("UTC")), path),
    "hours ending": lambda table, path: parquet(as_ercot_writes_hours(table), path),
    "an empty row": lambda table, path: parquet(pl.concat([table[:9], table.clear(1), table[9:]]), path),
    "one CSV file": lambda table, path: csv(table.with_columns(note=pl.lit('a "b"\nc')), path),
    "a CSV file a month": lambda table, path: by_month(
        table, path, lambda rows, file: csv(as_ercot_writes_hours(rows), file)
    ),
    "a scan": lambda table, path: pl.scan_parquet(parquet(table, path)).with_columns(pl.col("mw") * 2),
    "a query": lambda table, path: pl.scan_parquet(parquet(table, path)).filter(pl.col("price") < 900),
    "a lazy frame in memory": lambda table, path: table.lazy(),
    "pandas": lambda table, path: table.to_pandas(),
    "Enums": lambda table, path: table.cast({"qse": pl.Enum(table["qse"].unique()), "resource": pl.Categorical}),
    "a column in one part": lambda table, path: [table[:90].drop("block"), table[90:].with_columns(tag=pl.lit([1]))],
    "a month without offers": lambda table, path: table.filter((MONTH != 12) | (pl.col("mw") < 0)),
}


@pytest.fixture(scope="module")
def case():
    return months()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_of_the_offers(case, tmp_path, monkeypatch, layout):
    monkeypatch.setattr(survey, "BATCH_ROWS", 1000)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 100_000)
    case = case.with_tables(offers=LAYOUTS[layout](case.table("offers"), tmp_path / "offers"))
    resettled(case, tmp_path / "store")
    assert computed(tmp_path / "store") == ["2024-10", "2024-11", "2024-12"]
    fs.resettle(case, tmp_path / "store")
    assert computed(tmp_path / "store") == []


@pytest.mark.parametrize("layout", ["one Parquet file", "latest first", "an empty row", "one CSV file", "pandas"])
@pytest.mark.parametrize("column", ["mw", "hour"])
def test_refusal_names_the_same_place_as_settle(case, tmp_path, monkeypatch, layout, column):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 100_000)
    offers = case.table("offers")
    offers = offers.with_columns(pl.when(pl.int_range(pl.len()) != 2700).then(column))
    case = case.with_tables(offers=LAYOUTS[layout](offers, tmp_path / "offers"))
    with pytest.raises(fs.InputError, match=f"row .*'{column}' is empty") as whole:
        fs.settle(case)
    with pytest.raises(fs.InputError) as parts:
        fs.resettle(case, tmp_path / "store")
    assert str(parts.value) == str(whole.value)


def test_unreadable_cell_in_a_later_block_can_be_found(case, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 100_000)
    mw = pl.when(pl.int_range(pl.len()) == 2700).then(pl.lit("ten")).otherwise(pl.col("mw").cast(pl.String))
    case = case.with_tables(offers=csv(case.table("offers").with_columns(mw=mw), tmp_path / "offers"))
    with pytest.raises(fs.InputError, match=r"(?s)row .*'ten'.*Add") as refusal:
        fs.resettle(case, tmp_path / "store")
    row, more = (
        str(refusal.value).partition(word)[2].split()[0].strip(":").replace(",", "") for word in (", row ", "Add ")
    )
    assert int(row) + int(more) == 2702


@pytest.mark.parametrize(("table", "cause"), [("plan", "'plan' has no row"), ("load", "'load' has no rows")])
def test_missing_month_is_refused_and_never_left_out(case, tmp_path, table, cause):
    with pytest.raises(fs.InputError, match=f"{cause}.*2024-11-01"):
        fs.resettle(case.with_tables(**{table: case.table(table).filter(MONTH != 11)}), tmp_path)


def test_offer_of_an_unlisted_period_is_refused(tmp_path):
    market = random_ers(1, terms=6, budget=False, given_awards=False)
    periods = frame(market.tables["periods"]).filter(pl.col("contract_period") != "Jun 2013")
    with pytest.raises(fs.InputError, match=r"'periods' has no row .*Jun 2013"):
        fs.resettle(market.with_tables(periods=periods).case(), tmp_path)


def test_case_without_rows_gives_empty_tables(case, tmp_path):
    assert resettled(
        case.with_tables(**{name: case.table(name).clear() for name in case.tables}), tmp_path
    ).awards.is_empty()


def test_warning_comes_once_for_all_months_and_again_when_they_are_shared(case, tmp_path):
    case = case.with_tables(offers=case.table("offers").with_columns(pl.col("price") + 0.001))
    for _ in range(2):
        with pytest.warns(fs.InputWarning, match=r"rounded .*In 2024-10, and alike in 2 more partitions") as given:
            fs.resettle(case, tmp_path)
        assert len(given) == 1


def test_a_csv_that_is_read_in_blocks_keeps_its_folders_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 64)
    file = tmp_path / "awards" / "laar=true" / "july.csv"
    file.parent.mkdir(parents=True)
    file.write_text("hour,service,qse,resource,mw\n" + "2024-07-01 16:00,rrs,A,R,12\n" * 9)
    prices = pl.DataFrame({"hour": "2024-07-01 16:00", "service": "rrs", "price": 5, "laar_price": 2})
    run = fs.resettle(fs.Case(fs.AncillaryRules(), awards=[file], prices=prices), tmp_path / "store")
    assert run.statement["payment"].to_list() == [-216]
