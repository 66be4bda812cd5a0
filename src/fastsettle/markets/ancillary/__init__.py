"""The day-ahead ancillary services, cleared as a stack or at least cost, or settled as given."""
