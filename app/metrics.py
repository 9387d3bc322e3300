"""Prometheus metrics. With several workers, counts are summed through files in a shared folder."""

import os
from collections.abc import Iterable
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5)


class _Fixed(Collector):
    def __init__(self, metrics: Iterable[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        sign_ins = Counter(
            "stagedoor_sign_ins",
            "Sign-ins and renewals, by `success` or the error code",
            ["kind", "outcome"],
            registry=self._registry,
        )
        latency = Histogram(
            "stagedoor_request_duration_seconds",
            "Time taken to answer a request",
            ["route"],
            buckets=_BUCKETS,
            registry=self._registry,
        )
        # Cache the series, since a look-up by labels costs more than the increment.
        self._sign_ins, self._latency = cache(sign_ins.labels), cache(latency.labels)

    def count_sign_in(self, kind: str, outcome: str) -> None:
        self._sign_ins(kind, outcome).inc()

    def observe(self, route: str, seconds: float) -> None:
        self._latency(route).observe(seconds)

    def render(self, from_database: Iterable[Metric]) -> bytes:
        counted = self._registry
        if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
            counted = CollectorRegistry()
            MultiProcessCollector(counted)  # type: ignore[no-untyped-call]
        return generate_latest(_Fixed([*counted.collect(), *from_database]))
