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


def best_time(work, repeats=3):
    """The least wall time of ``work()`` in seconds, which leaves out compilation and noise."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
