"""Prometheus metrics. With several workers, counts are summed through files in a shared folder."""

import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from app.logs import log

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
        responses = Counter(
            "stagedoor_responses", "Answers, by HTTP status", ["status"], registry=self._registry
        )
        self._database_failures = Counter(
            "stagedoor_database_failures",
            "Reads and writes that the database refused, or did not answer",
            ["operation"],
            registry=self._registry,
        )
        # Cache the series, since a look-up by labels costs more than the increment.
        self._sign_ins, self._latency = cache(sign_ins.labels), cache(latency.labels)
        self._responses = cache(responses.labels)
        self._has_failed = False

    def count_sign_in(self, kind: str, outcome: str) -> None:
        try:
            self._sign_ins(kind, outcome).inc()
        except OSError:
            self._report_failure()

    def count_database_failure(self, operation: str) -> None:
        try:
            self._database_failures.labels(operation).inc()
        except OSError:
            self._report_failure()

    def observe(self, route: str, status: int, seconds: float) -> None:
        try:
            self._latency(route).observe(seconds)
            if status:  # There is none if the client left first.
                self._responses(status).inc()
        except OSError:
            self._report_failure()

    def _report_failure(self) -> None:
        """The shared folder may be cleaned or full, which must not fail a request."""
        if not self._has_failed:
            self._has_failed = True
            log.error("cannot store counts in the temporary folder; restart to count again")

    def render(self, from_database: Iterable[Metric]) -> bytes:
        counted = self._registry
        if folder := os.environ.get("PROMETHEUS_MULTIPROC_DIR"):
            counted = CollectorRegistry()
            if Path(folder).is_dir():
                MultiProcessCollector(counted)  # type: ignore[no-untyped-call]
            else:
                self._report_failure()
        is_up = not self._has_failed
        up = GaugeMetricFamily("stagedoor_counters_up", "Whether counts can be stored", is_up)
        return generate_latest(_Fixed([*counted.collect(), up, *from_database]))
