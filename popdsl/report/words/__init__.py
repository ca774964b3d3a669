"""The sentences that say what an analysis found, for every kind of report."""
