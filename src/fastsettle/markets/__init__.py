"""The markets. `contract` says what a market is, `registry` lists them, and each has a package of its own."""
