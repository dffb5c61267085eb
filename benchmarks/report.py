"""What the benchmarks share: the regressors' names, a clock, and Markdown tables."""

import time

import sklearn_lsrf as lsrf

REGRESSORS = {
    "Local AR": lsrf.LocalARRegressor,
    "MB-LC": lsrf.MBLCRegressor,
    "MB-LL": lsrf.MBLLRegressor,
    "MF-LC": lsrf.MFLCRegressor,
    "MF-LLH": lsrf.MFLLHRegressor,
    "MF-LLM": lsrf.MFLLMRegressor,
}


def best_times(works, repeats=3, seconds=0.0):
    """The least wall time of each of ``works`` in seconds, which leaves out compilation and noise.

    They take turns, so that a machine whose speed drifts treats them alike. The rounds go on
    past ``repeats`` until they have taken ``seconds``.
    """
    times = [[] for _ in works]
    while len(times[0]) < repeats or sum(map(sum, times)) < seconds:
        for work, own in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            own.append(time.perf_counter() - start)
    return [min(own) for own in times]


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
