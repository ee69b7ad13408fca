"""Makes Alice send a small body whatever she predicts, and gives a day's columns their times."""

from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

from protocol.sample.small.encoding import SmallDraft
from protocol.sample.small.offer import offer_small


@contextmanager
def only_small(folded=False):
    def encode(job, rows, report):
        return offer_small(job, rows).message() if job.summary.columns else job.message(3)

    with (
        patch("alice.encoding.encode_sample", encode),
        patch("protocol.sample.small.offer.SmallDraft", partial(SmallDraft, folded=folded)),
    ):
        yield


def profile_of(columns, fit=False):
    """A window with a row every second."""
    rows, count = np.reshape(columns, (len(columns), -1)).shape
    return f"window={rows}s,step=1s,columns={count}" + (",fit" if fit else "")


def timed(columns, number):
    """Window `number` of that profile, as a table with a key."""
    table = pd.DataFrame(np.reshape(columns, (len(columns), -1))).add_prefix("c")
    seconds = number * len(table) + np.arange(len(table))
    return table.assign(time=pd.to_datetime(seconds, unit="s", utc=True))
