"""The columns that the tables of several markets have."""

from fastsettle.tables.schema import MAX_AMOUNT, dollars, real

MWH = real("mwh", "Load in MWh. A negative sum counts as zero.", low=-1e12).optional()
LRS = real("lrs", "The Load Ratio Share, in place of `mwh`.", low=-1, high=1).optional()

PAYMENT = dollars("payment", "All payments, negative as on a statement.", low=-MAX_AMOUNT, high=MAX_AMOUNT)
LOAD_MWH = real("load_mwh", "All load, unless `load` gives `lrs`.").optional(may_be_empty=True)
TOTAL_MW = real("mw", "The MW of which an obligation is a share.").optional(may_be_empty=True)
