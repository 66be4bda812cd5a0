"""The nodal day-ahead market, which clears energy and ancillary services together."""
