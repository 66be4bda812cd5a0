"""The ancillary services. A service's number is its place in the order of clearing (Zonal Protocols 6.6.3.1)."""

SERVICES = ("reg_down", "reg_up", "rrs", "ecrs", "non_spin")
REG_DOWN, REG_UP, RRS, ECRS, NON_SPIN = range(len(SERVICES))
