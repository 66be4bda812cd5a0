"""Decides which draws are tried in bundles, and keeps what the bands have learnt from one batch to the next."""

from fastsettle.markets.simulation.model import copied
from fastsettle.markets.simulation.shocks import FACTORS_FINER_THAN_QSE, Shocks
from fastsettle_kernels.risk.band import PILOT_DRAWS, Bands, Tuning, new_bands
from fastsettle_kernels.risk.bundle import LEAST_LANES

TUNING = Tuning()
_ALL_DRAWS = 2**62


def suits_bundles(shocks: Shocks) -> bool:
    """Whether a batch has draws enough, and no factor that would give each row a band of its own in each draw."""
    has_row_factors = any(name in shocks.factors for name in FACTORS_FINER_THAN_QSE)
    return shocks.draw_count >= LEAST_LANES and not has_row_factors


class BandMemory:
    """The bands of a model's auctions.

    Each batch works on a copy, and the batch that ends last leaves its own behind. So threads need no lock. Which
    band a batch starts from changes no result.
    """

    def __init__(self, auctions: int) -> None:
        self._bands = new_bands(auctions, plain_draws=PILOT_DRAWS)
        self.tuning = TUNING

    def for_batch(self, *, in_bundles: bool) -> Bands:
        """The bands to start a batch from. Unless it goes `in_bundles`, they have every draw settled plainly."""
        return copied(self._bands) if in_bundles else new_bands(len(self._bands.low_cents), plain_draws=_ALL_DRAWS)

    def keep(self, bands: Bands) -> None:
        self._bands = bands
