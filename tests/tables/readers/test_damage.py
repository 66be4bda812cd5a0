"""A damaged file gives an InputError, and never another exception."""

import io
import random
import zipfile

import pytest

import fastsettle as fs
from tests.ercot.reports import disclosure
from tests.tables.readers.test_members import FILES
from tests.tables.reading import CSV, HEADER, ROWS, checked, saved, workbook, zipped

pytestmark = pytest.mark.filterwarnings("ignore::fastsettle.InputWarning")
ROUNDS = 40
HOURLY = "delivery_date,hour_ending,service,price\n11/03/2024,02:00 DST,RRS,1.5\n01/30/2025,24,REGUP,2\n"


def damaged(content, dice):
    data = bytearray(content)
    at = dice.randrange(len(data))
    new = dice.choice([b"", dice.randbytes(1), dice.randbytes(8), bytes([dice.choice(b'09-,"<\n')]), b"9" * 20])
    data[at : at + dice.choice([0, 1, 1, 8, len(data)])] = new
    return bytes(data)


def with_a_damaged_part(content, dice):
    """A zip whose checksums are right, as when a faulty program wrote it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = dice.choice([name for name in parts if not name.startswith(("docProps", "xl/theme"))])
    return zipped(parts | {name: damaged(parts[name], dice)})


def survivors(folder, name, content, damage, read):
    """What `read` gives for each damaged copy that it does not refuse."""
    dice, found = random.Random(name), []
    for _ in range(ROUNDS):
        try:
            found.append(read(saved(folder, damage(content, dice), name)))
        except fs.InputError:
            continue
    assert len(found) < ROUNDS * 0.8, "the damage is too light to test anything"
    return found


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_table(tmp_path, name):
    for frame in survivors(tmp_path, name, FILES[name], damaged, checked):
        assert frame.rows() == ROWS or not name.endswith((".zip", ".gz", ".xlsx"))  # these have checksums


def test_damaged_dates_and_hours(tmp_path):
    survivors(tmp_path, "prices.csv", HOURLY.encode(), damaged, lambda path: checked(path, "prices", "ancillary"))


def test_a_workbook_with_damaged_markup(tmp_path):
    survivors(tmp_path, "offers.xlsx", FILES["offers.xlsx"], with_a_damaged_part, checked)


@pytest.mark.parametrize(
    "content",
    [
        zipped({"case.toml": 'market = "ers"\n[rules]\noffer_cap = 80\n', "offers.csv": CSV}),
        workbook({"case": [["market", "ers"], ["offer_cap", 80]], "offers": [HEADER, *ROWS]}),
    ],
    ids=["zip", "workbook"],
)
def test_a_damaged_case(tmp_path, content):
    survivors(tmp_path, "case", content, with_a_damaged_part, lambda path: fs.load_case(path).table("offers"))


@pytest.mark.parametrize("report", ["load_offers", "load_data"])
def test_a_damaged_report(tmp_path, report):
    survivors(tmp_path, "report.csv", disclosure()[report].write_csv().encode(), damaged, fs.read_ercot)
