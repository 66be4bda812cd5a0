"""Auctions as mixed-integer programs: build one from arrays, then clear it into awards and prices."""
