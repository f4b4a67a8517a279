"""Counting how intervals fare."""

import math
import warnings

import cirq_shallow_shadows as css


def judged(function, *arguments, **options):
    """Returns an estimate, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate = function(*arguments, **options)
    return estimate, any(w.category is css.UnreliableEstimateWarning for w in caught)


def covers(estimate, truth):
    low, high = estimate.interval()
    return low <= truth <= high


def runs_of(shadow, size):
    return [shadow[start : start + size] for start in range(0, len(shadow), size)]


def assert_at_most(count, total, share):
    """Allows three standard deviations of a count whose chance is right at the limit."""
    assert count <= share * total + 3 * math.sqrt(share * (1 - share) * total), (count, total)


def assert_honest(results, truth):
    """At most 7% of the runs that do not warn may miss."""
    quiet = [estimate for estimate, warned in results if not warned]
    assert_at_most(sum(not covers(estimate, truth) for estimate in quiet), len(quiet), 0.07)
