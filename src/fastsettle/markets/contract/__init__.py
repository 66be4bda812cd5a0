"""What a market is, to the jobs above it. `market.Market` gathers the rest of this package in one typed object."""
