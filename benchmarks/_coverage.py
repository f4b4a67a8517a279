"""Rows of a table of coverage: how often 95% intervals warn, and how often the others miss."""

import math
import statistics
import warnings

import cirq_shallow_shadows as css

MOST_MISSES, MOST_WARNINGS, ENOUGH_COVERAGE = 0.07, 0.10, 0.93
HEADER = (
    "| case | runs | plain covers | warn | silent misses | width | criteria |\n"
    "| --- | --- | --- | --- | --- | --- | --- |"
)


HEADER_WITH_BIAS = (
    "| case | runs | covers | warn | silent misses | width | mean error | error bar | criteria |\n"
    "| --- | --- | --- | --- | --- | --- | --- | --- | --- |"
)


def exceeds(count, total, share):
    """Says whether a count is above a share of the total by more than two standard deviations."""
    return count > share * total + 2 * math.sqrt(share * (1 - share) * total)


def report(name, runs, truth, plain=None, with_bias=False):
    """Prints one row, and returns whether it meets both criteria, within sampling error.

    At most 7% of the runs that do not warn may miss. Where plain intervals cover 93%, at most 10%
    of the runs may warn. The width is the median `stderr` of the runs that do not warn, over the
    root mean square error of all.

    Args:
        name: The case.
        runs: Functions of no arguments, each of which gives an `Estimate`.
        truth: The exact value.
        plain: For each run, the `Estimate` with the textbook error bar. Without it, the second
            criterion goes by the intervals as they are, warned of or not.
        with_bias: Whether to show the mean error and the median `stderr` too. A third criterion
            is then that the first is under half of the second.
    """
    estimates, quiet = [], []
    for run in runs:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimates.append(run())
        if not any(issubclass(w.category, css.UnreliableEstimateWarning) for w in caught):
            quiet.append(estimates[-1])

    def misses(some):
        intervals = (estimate.interval() for estimate in some)
        return sum(not low - 1e-9 <= truth <= high + 1e-9 for low, high in intervals)

    total, warned = len(estimates), len(estimates) - len(quiet)
    covered = 1 - misses(estimates if plain is None else plain) / total
    faults = ["misses"] * exceeds(misses(quiet), len(quiet), MOST_MISSES)
    faults += ["warns"] * (covered >= ENOUGH_COVERAGE and exceeds(warned, total, MOST_WARNINGS))
    error = math.sqrt(sum((estimate.value - truth) ** 2 for estimate in estimates) / total)
    bars = sorted(estimate.stderr for estimate in quiet)
    width = f"{bars[len(bars) // 2] / error:.1f}" if bars and error > 1e-9 else ""
    silent = f"{misses(quiet) / len(quiet):.1%}" if quiet else ""
    cells = name, total, f"{covered:.0%}", f"{warned / total:.0%}", silent, width
    if with_bias:
        errors = [estimate.value - truth for estimate in estimates]
        mean, noise = statistics.mean(errors), statistics.stdev(errors) / math.sqrt(total)
        bar = statistics.median(estimate.stderr for estimate in estimates)
        faults += ["biased"] * bool(abs(mean) > bar / 2 + 2 * noise)
        cells += f"{mean:+.4f} ± {noise:.4f}", f"{bar:.4f}"
    print("|", " | ".join(map(str, cells)), "|", " and ".join(faults) or "met", "|", flush=True)
    return not faults
