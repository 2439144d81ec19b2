"""Limits on simulated rates of false findings, with enough runs to fail on a real fault."""

from scipy.stats import binom


def assert_rare(outcomes, fault=0.15, level=0.05):
    """Passes a true rate of ``level`` 19 times in 20, and one of ``fault`` at most 1 time in 5."""
    count, limit = len(outcomes), binom.ppf(0.95, len(outcomes), level)
    assert binom.cdf(limit, count, fault) <= 0.2, f"{count} runs are too few to show {fault:.0%}"
    assert sum(outcomes) <= limit, f"{sum(outcomes)} of {count}"
