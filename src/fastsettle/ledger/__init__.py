"""The bookkeeping that all markets share: auctions, accounts, load shares, market totals and the result's tables."""
