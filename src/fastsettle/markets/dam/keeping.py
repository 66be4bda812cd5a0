"""What a store keeps of the nodal payments: those of the ancillary services, and each other product's bill."""

from collections.abc import Sequence
from functools import partial

from fastsettle.markets.contract.charge_types import Product
from fastsettle.markets.contract.keeping import Frames, Keeping, Kept
from fastsettle.markets.dam.awards import COLUMNS, NodalAwards
from fastsettle.markets.dam.billing import BilledRows, Billing
from fastsettle.markets.dam.settlement import NodalPayments
from fastsettle.markets.services.keeping import SERVICE_KEEPING, keep_payments, restore_payments


def nodal_keeping(billings: Sequence[Billing]) -> Keeping[NodalPayments]:
    charge_types = [charge_type for billing in billings for charge_type in billing.charge_types]
    products = dict.fromkeys(charge_type.product for charge_type in charge_types if charge_type.product is not None)
    return Keeping(
        through="pay",
        keep=_keep,
        restore=partial(_restore, list(products)),
        auction_columns=SERVICE_KEEPING.auction_columns,
    )


def _keep(payments: NodalPayments) -> Frames:
    cleared = payments.awards.cleared
    frames = dict(keep_payments(payments.services))
    for bill in payments.bills:
        frames[f"{bill.product.name}_amounts"] = bill.amounts
        frames[f"{bill.product.name}_auctions"] = bill.auctions
    # The result's builders look at these, though the tables that they make of them are not built again.
    frames["resources"] = cleared["resources"].clear()
    frames["days"] = cleared["days"].clear()
    return frames


def _restore(products: Sequence[Product], kept: Kept) -> NodalPayments:
    frames = kept.frames
    services = restore_payments(kept)
    awards = NodalAwards(
        services=services.awards,
        cleared={"resources": frames["resources"], "days": frames["days"]},
        prices={},
        trades=COLUMNS.to_frame(),
    )
    bills = [
        BilledRows(
            product=product, amounts=frames[f"{product.name}_amounts"], auctions=frames[f"{product.name}_auctions"]
        )
        for product in products
    ]
    return NodalPayments(awards=awards, services=services, bills=bills)
