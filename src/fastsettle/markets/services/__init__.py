"""The five ancillary services, as the stack and the nodal market share them: offers, prices, payments and charges."""
