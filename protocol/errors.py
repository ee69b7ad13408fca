"""Every error that a caller can cause. The text names the cause and, if there is one, the remedy.

`slug` is the stable name of the cause, used in HTTP problem types and in metrics.
"""


class CorrwireError(Exception):
    """The base of every error that a caller can cause."""

    slug = "error"


class CorrwireWarning(UserWarning):
    """Something about Alice's data that `corrwire.encode` has no other way to say."""


class OptionError(CorrwireError):
    """An option is unknown, out of range, or at odds with another."""

    slug = "bad-option"


class BudgetError(OptionError):
    """The budget cannot hold the smallest useful message."""

    slug = "budget-too-small"


class SourceError(CorrwireError):
    """The local data cannot be read, or cannot be used as asked."""

    slug = "bad-source"


class MessageError(CorrwireError):
    """The bytes are not a message that this version can use. Decoding raises nothing else."""

    slug = "bad-message"


class NewerFormatError(MessageError):
    """The message uses a part of the format that this version does not know."""


class NoProfileError(MessageError):
    """The bytes begin as a lean frame does, and Bob has no profile to read them with."""


class LeanFrameError(MessageError):
    """The bytes are not a lean frame of this profile about any of the windows in reach."""


class LimitError(MessageError):
    """The message is well formed, but asks for more work than the limits allow."""

    slug = "over-limit"


class MismatchError(CorrwireError):
    """The message is about other rows than Bob's, or than the messages beside it."""

    slug = "rows-differ"


class RowsPendingError(MismatchError):
    """Bob's source ends before the rows that the message is about."""

    slug = "rows-pending"
