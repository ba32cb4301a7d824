"""The old home of names that are now in `coverage`."""

from orbitune.metrics.coverage import Samples, sample_positions, sample_waiting, sampled_metrics, soft_metrics

__all__ = ["Samples", "sample_positions", "sample_waiting", "sampled_metrics", "soft_metrics"]
