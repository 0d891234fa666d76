"""How much memory a job may take."""

import psutil


def memory_budget(gigabytes: float | None) -> float:
    return gigabytes * 2**30 if gigabytes else 0.8 * psutil.virtual_memory().available
