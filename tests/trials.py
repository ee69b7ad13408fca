"""Monte Carlo over seeds, judged against its own sampling error."""

from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np

import corrwire
from party.source_options import SourceOptions
from party.sources import open_source
from party.sources.base import Source

# Standard errors of slack. The seeds are fixed, so this only allows for their luck.
SLACK = 3.5
# The width of a 95% interval, in standard errors.
USUAL_WIDTH = 3.92
# An interval may be this wide even if the error is none, since it allows for the arithmetic.
NEGLIGIBLE_WIDTH = 1e-6


def pearson(alice, bob):
    alice, bob = (np.reshape(side, (len(side), -1)) for side in (alice, bob))
    return np.corrcoef(alice.T, bob.T)[: alice.shape[1], alice.shape[1] :]


def partners(x, r, count, seed=1):
    """Columns whose correlation with x is exactly r, with independent noise."""
    x = (x - x.mean()) / np.linalg.norm(x - x.mean())
    noise = np.random.default_rng(seed).standard_normal((len(x), count))
    noise = noise - noise.mean(axis=0)
    noise -= np.outer(x, x @ noise)
    noise /= np.linalg.norm(noise, axis=0)
    return r * x[:, None] + np.sqrt(1 - r * r) * noise


class Reread(Source):
    """A table's chunks, kept for the next seed."""

    def __init__(self, table, options, side):
        source = open_source(table, SourceOptions.build(**options or {}), side)
        self._chunks = list(source.chunks())
        self.info = replace(source.info, in_memory=True)

    def chunks(self):
        return iter(self._chunks)


@dataclass
class Trials:
    """Arrays with a first axis over seeds."""

    error: np.ndarray
    stated: np.ndarray
    covered: np.ndarray
    width: np.ndarray

    @classmethod
    def of(cls, results, truth):
        def each(name):
            return np.array([getattr(result, name) for result in results])

        low, high = each("low"), each("high")
        covered = (low <= truth + 1e-12) & (truth - 1e-12 <= high)
        return cls(each("unclipped") - truth, each("standard_error"), covered, high - low)

    @classmethod
    def run(cls, alice, bob, truth, seeds, source=None, **options):
        """Each side is read once, and Bob leaves out the p-values, which no trial looks at."""
        hers, his = Reread(alice, source, "alice"), Reread(bob, source, "bob")
        options = {"effort": "low"} | options
        messages = (corrwire.encode(hers, seed=seed, **options) for seed in range(seeds))
        with patch("bob.sample.p_values", lambda *_: None):
            return cls.of([corrwire.estimate(his, message) for message in messages], truth)

    @property
    def rms(self):
        return np.sqrt(np.mean(self.error**2))

    def _within(self, values, expected):
        """Seeds are independent, and entries within one need not be."""
        by_seed = values.reshape(len(values), -1).mean(axis=1)
        error = by_seed.std(ddof=1) / np.sqrt(len(by_seed))
        return abs(by_seed.mean() - expected) <= SLACK * error, error

    @property
    def _scores(self):
        return self.error / np.sqrt(np.mean(self.stated**2, axis=0))

    def assert_unbiased(self):
        unbiased, error = self._within(self._scores, 0.0)
        assert unbiased and SLACK * error < 0.5, np.mean(self._scores)

    def assert_honest(self):
        """Unbiased, with the stated variance and 95% coverage; and enough trials to tell."""
        self.assert_unbiased()
        calibrated, error = self._within(self._scores**2, 1.0)
        assert calibrated and SLACK * error < 0.5, np.mean(self._scores**2)
        self.assert_covers()

    @property
    def _independent_trials(self):
        """How many independent trials these are worth, given how alike one seed's errors are.

        Two entries whose errors correlate by c miss together no more than as if by c².
        """
        errors = self.error.reshape(len(self.error), -1)
        seeds, entries = errors.shape
        errors = errors - errors.mean(axis=0)
        errors /= np.maximum(np.linalg.norm(errors, axis=0), np.finfo(float).tiny)
        by_chance = entries * (entries - 1) / (seeds - 1)
        alike = np.sum((errors @ errors.T) ** 2) - by_chance
        return seeds * entries**2 / max(alike, entries)

    def assert_covers(self, level=0.95, widest=1.5):
        """The intervals hold the truth, and are at most `widest` times what the errors need."""
        error = np.sqrt(level * (1 - level) / self._independent_trials)
        assert self.covered.mean() >= level - SLACK * error, self.covered.mean()
        needed = USUAL_WIDTH * np.sqrt(np.mean(self.error**2, axis=0))
        assert self.width.mean() <= widest * needed.mean() + NEGLIGIBLE_WIDTH, (
            self.width.mean() / needed.mean()
        )
