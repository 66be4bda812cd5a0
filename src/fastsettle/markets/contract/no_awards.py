"""What is said of a run that `resettle` was told to keep without its table `awards`."""

from fastsettle.errors import InputError

NO_AWARDS = (
    "This run was resettled without its awards. To get them, resettle the same case with awards=True (on the command "
    "line, without --no-awards), or settle the part of it that you need."
)


class NoAwardsError(InputError):
    """Something that only `awards` can tell was asked of a result that lacks them."""
