"""ERCOT's products: the kinds of each service that its reports tell apart."""

from typing import NamedTuple

import polars as pl

from fastsettle.ercot.services import SERVICE_SPELLINGS, SERVICES


class _ReportedProduct(NamedTuple):
    name: str  # the 60-day disclosure's, where it has one
    service: str
    other_spellings: tuple[str, ...] = ()  # without case and punctuation

    @property
    def spellings(self) -> tuple[str, ...]:
        return (self.name.replace(" ", "").lower(), *self.other_spellings)


_PRODUCTS = (
    _ReportedProduct("REGDOWN", "reg_down"),
    _ReportedProduct("REGUP", "reg_up"),
    _ReportedProduct("RRS", "rrs", ("responsivereserves",)),
    _ReportedProduct("RRSPFR", "rrs", ("rrspf",)),
    _ReportedProduct("RRSFFR", "rrs", ("rrsff",)),
    _ReportedProduct("RRSUFR", "rrs", ("rrsuf",)),
    _ReportedProduct("RRSGEN", "rrs", ("rrsgn", "rrsforgen")),
    _ReportedProduct("RRSCLR", "rrs", ("rrsld", "rrsforclr")),
    _ReportedProduct("RRSNCLR", "rrs", ("rrsnc", "rrsfornclr")),
    _ReportedProduct("RRSLOAD", "rrs", ("rrsforload",)),
    _ReportedProduct("ECRS", "ecrs", ("ercotcontingencyreserveservice",)),
    _ReportedProduct("ECRSSD", "ecrs", ("ecrss",)),
    _ReportedProduct("ECRSMD", "ecrs", ("ecrsm",)),
    _ReportedProduct("OFFEC", "ecrs"),
    _ReportedProduct("NONSPIN", "non_spin", ("nonspinningreserves",)),
    _ReportedProduct("ONLINE NONSPIN", "non_spin", ("onns", "onlinenspin")),
    _ReportedProduct("OFFLINE NONSPIN", "non_spin", ("offns", "offlinenspin")),
    _ReportedProduct("NSPNM", "non_spin"),
)
# The product that stands for all of a service, where a report does not split it by kind.
_WHOLE_SERVICE = {"reg_down": "REGDOWN", "reg_up": "REGUP", "rrs": "RRS", "ecrs": "ECRS", "non_spin": "NONSPIN"}

SERVICE_OF = {product.name: product.service for product in _PRODUCTS}
PRODUCT_SPELLINGS = {
    **{spelling: _WHOLE_SERVICE[service] for spelling, service in SERVICE_SPELLINGS.items()},
    **{spelling: product.name for product in _PRODUCTS for spelling in product.spellings},
}
WHOLE_SERVICE_SPELLINGS = {
    spelling: product for spelling, product in PRODUCT_SPELLINGS.items() if product in _WHOLE_SERVICE.values()
}

PRODUCT_TYPE = pl.Enum(list(SERVICE_OF))
SERVICE_TYPE = pl.Enum(SERVICES)


def service_of_product() -> pl.Expr:
    return pl.col("product").replace_strict(SERVICE_OF, return_dtype=SERVICE_TYPE).alias("service")


def is_laar() -> pl.Expr:
    """The column `laar`. Before the reports split RRS by kind, all of a Load Resource's RRS counts as LaaR."""
    is_laar_product = pl.col("product").is_in(["RRSUFR", "RRSNCLR", "RRSLOAD"])
    is_unsplit_load_rrs = (pl.col("product") == "RRS") & (pl.col("resource_kind") == "load")
    return (is_laar_product | is_unsplit_load_rrs).alias("laar")
