"""The charts. Each function works out the rows to draw, and gives them with their chart as a `Plot`."""

from fastsettle.support.extras import needs_extra

with needs_extra("report", "A chart"):
    import altair  # noqa: F401
