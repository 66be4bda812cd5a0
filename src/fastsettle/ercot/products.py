"""ERCOT's products: the kinds of each service that its reports tell apart."""

import polars as pl

from fastsettle.ercot.services import SERVICE_SPELLINGS, SERVICES

# Our name for each, which is the 60-day disclosure's where it has one; its service; and its other names, squashed.
_PRODUCTS = (
    ("REGDOWN", "reg_down", ()),
    ("REGUP", "reg_up", ()),
    ("RRS", "rrs", ("responsivereserves",)),
    ("RRSPFR", "rrs", ("rrspf",)),
    ("RRSFFR", "rrs", ("rrsff",)),
    ("RRSUFR", "rrs", ("rrsuf",)),
    ("RRSGEN", "rrs", ("rrsgn", "rrsforgen")),
    ("RRSCLR", "rrs", ("rrsld", "rrsforclr")),
    ("RRSNCLR", "rrs", ("rrsnc", "rrsfornclr")),
    ("RRSLOAD", "rrs", ("rrsforload",)),
    ("ECRS", "ecrs", ("ercotcontingencyreserveservice",)),
    ("ECRSSD", "ecrs", ("ecrss",)),
    ("ECRSMD", "ecrs", ("ecrsm",)),
    ("OFFEC", "ecrs", ()),
    ("NONSPIN", "non_spin", ("nonspinningreserves",)),
    ("ONLINE NONSPIN", "non_spin", ("onns", "onlinenspin")),
    ("OFFLINE NONSPIN", "non_spin", ("offns", "offlinenspin")),
    ("NSPNM", "non_spin", ()),
)
_WHOLE = dict(zip(SERVICES, ("REGDOWN", "REGUP", "RRS", "ECRS", "NONSPIN"), strict=True))

SERVICE_OF = {product: service for product, service, _ in _PRODUCTS}
PRODUCT_SPELLINGS = {name: _WHOLE[service] for name, service in SERVICE_SPELLINGS.items()} | {
    name: product for product, _, names in _PRODUCTS for name in (product.replace(" ", "").lower(), *names)
}
WHOLE_SERVICE_SPELLINGS = {name: product for name, product in PRODUCT_SPELLINGS.items() if product in _WHOLE.values()}

PRODUCT_TYPE = pl.Enum(list(SERVICE_OF))
SERVICE_TYPE = pl.Enum(SERVICES)


def service() -> pl.Expr:
    return pl.col("product").replace_strict(SERVICE_OF, return_dtype=SERVICE_TYPE).alias("service")


def laar() -> pl.Expr:
    """Before the reports split RRS by kind, all of a Load Resource's RRS counts as LaaR."""
    by_name = pl.col("product").is_in(["RRSUFR", "RRSNCLR", "RRSLOAD"])
    return (by_name | ((pl.col("product") == "RRS") & (pl.col("resource_kind") == "load"))).alias("laar")
