"""Campaigns that decide quickly, for tests whose subject is neither the choice of a kernel nor polishing."""

from orchestrator import Campaign

# Most of a small campaign's time goes on trying every kernel after every run, and then on scoring.
QUICK = {"kernel": "squared-exponential", "candidates": 256, "polish": False}
QUICK_TABLE = '[campaign]\nkernel = "squared-exponential"\npolish = false\n'  # for a campaign file


def quick(system, folder, **settings):
    return Campaign(system, folder, **QUICK | settings)
