"""The receiver: estimating from a message, and keeping the results."""
