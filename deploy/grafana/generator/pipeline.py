"""The operator's dashboard: whether the workers keep up."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.generator.board import BOOK, board
from deploy.grafana.generator.panels import alarm, chart, coloured, figure, listing, owned


def dashboard() -> Dashboard:
    return board(
        "pipeline", "pipeline", [(4, _workers()), (8, _flow()), (8, _faults()), (8, _books())]
    )


def _rate(counter: str, by: str) -> str:
    return f"sum by ({by}) (rate(tailwatch_{counter}[$__rate_interval]))"


def _workers() -> list:
    return [
        figure(
            "Workers up",
            "Workers that Prometheus can scrape.",
            'sum(up{job="tailwatch"})',
            [(None, "red"), (1, "green")],
        ),
        figure(
            "Workers down",
            "Workers that Prometheus can't scrape.",
            'sum(1 - up{job="tailwatch"})',
            alarm("red"),
        ),
        figure(
            "Close overdue",
            "The longest that a book's day has outlasted its close and grace period.",
            f"max(tailwatch_close_overdue_seconds{{{BOOK}}})",
            [(None, "text"), (0, "green"), (60, "orange"), (300, "red")],
            "s",
        ),
        figure(
            "Failing refits",
            "Models whose last refit failed.",
            f"sum({owned(f'tailwatch_refit_failing{{{BOOK}}}')})",
            alarm("orange"),
        ),
    ]


def _flow() -> list:
    buckets = _rate("tick_latency_seconds_bucket", "le")
    return [
        chart(
            "Throughput",
            "Ticks read a second by each worker, for all books.",
            "cps",
            {
                "{{instance}}": _rate("ticks_total", "instance"),
                "{{instance}} ignored": _rate("ignored_total", "instance"),
            },
        ).min(0),
        chart(
            "Lag",
            "Messages waiting in each topic.",
            "short",
            {"{{topic}}": "tailwatch:consumer_lag:sum"},
        ).min(0),
        chart(
            "Latency",
            "From a tick being sent to Kafka until its book's events are delivered.",
            "s",
            {f"p{p}": f"histogram_quantile({p / 100}, {buckets})" for p in (50, 99)},
        ).min(0),
    ]


def _faults() -> list:
    return [
        chart(
            "Rejected messages",
            "A second, by cause. The rejected topic has each with its reason.",
            "cps",
            {"{{cause}}": _rate("rejected_total", "cause")},
        ).min(0),
        chart(
            "Stage restarts",
            "Times since its worker started that a stage dropped its state and joined again.",
            "none",
            {"{{instance}} {{stage}}": "tailwatch_stage_restarts_total"},
        ).min(0),
    ]


def _books() -> list:
    refitted = owned(f"tailwatch_last_refit_timestamp_seconds{{{BOOK}}}")
    return [
        listing(
            "Refits",
            "The close that ends each fit's window, and how the last refit went.",
            {
                "Fitted to": f"1000 * {refitted}",
                "Last refit": owned(f"tailwatch_refit_failing{{{BOOK}}}"),
            },
            "dateTimeAsIso",
        ).override_by_name("Last refit", coloured(alarm("red"), ["succeeded", "failed"])),
        listing(
            "Owners",
            "The worker that reports each book, and so shows it on its live page.",
            {"State": f"max by (book, instance) (tailwatch_book_stopped{{{BOOK}}})"},
        ).override_by_name("State", coloured(alarm("red"), ["running", "stopped"])),
    ]
