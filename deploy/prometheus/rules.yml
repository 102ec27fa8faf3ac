# A book moves between workers, so no rule about a book keeps the label `instance`. For the seconds
# that a move takes nobody reports it: `keep_firing_for` stops that from resolving its alerts.
groups:
  # The rules of a group run in order, so these alerts see what was recorded in the same round.
  - name: tailwatch-books
    rules:
      # The desk file's books. While no worker answers, the last list stands.
      - record: tailwatch:book:expected
        expr: |
          max by (book) (label_replace(tailwatch_desk_book_info, "book", "$1", "name", "(.*)"))
          or (tailwatch:book:expected unless on () tailwatch_desk_book_info)

      # An incident is still open for all we know while its book is unreported.
      - record: tailwatch:breaches:waiting
        expr: |
          max by (book, portfolio, kind, severity) (tailwatch_breaches_unacknowledged)
          or (
            tailwatch:breaches:waiting
            and on (book) tailwatch:book:expected
            unless on (book) tailwatch_breaches_unacknowledged
          )

      # Breaches that ended with no acknowledgement. It rises for one that no scrape saw open, and
      # the acknowledgement of another can't cancel that out.
      - record: tailwatch:breaches:unanswered
        expr: |
          max by (book, portfolio, kind, severity) (
            tailwatch_breaches_total
            - tailwatch_acknowledgements_total
            - tailwatch_breaches_unacknowledged
          )
          or (
            tailwatch:breaches:unanswered
            and on (book) tailwatch:book:expected
            unless on (book) tailwatch_breaches_total
          )

      # The same, five minutes ago. `increase` won't do: a new owner starts from a checkpoint that
      # may be a little old, and that dip would count as a reset. The highest of two minutes hides
      # the dip. The last value stands if Prometheus itself was down, for up to a week.
      - record: tailwatch:breaches:unanswered_before
        expr: |
          max_over_time(tailwatch:breaches:unanswered[2m] offset 5m)
          or tailwatch:breaches:unanswered_before
          or last_over_time(tailwatch:breaches:unanswered_before[7d:5m])
          or 0 * tailwatch:breaches:unanswered

      - record: tailwatch:breaches:alerting
        expr: |
          tailwatch:breaches:waiting > 0
          or tailwatch:breaches:unanswered - tailwatch:breaches:unanswered_before > 0

      - alert: TailwatchLimitBreached
        expr: max by (book, portfolio) (tailwatch:breaches:alerting{kind="limit", severity="limit"})
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }}/{{ $labels.portfolio }} has breached a limit"
          runbook: docs/runbook.md#tailwatchlimitbreached

      - alert: TailwatchLimitWarning
        expr: max by (book, portfolio) (tailwatch:breaches:alerting{kind="limit", severity="warning"})
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.book }}/{{ $labels.portfolio }} has passed a limit's warning level"
          runbook: docs/runbook.md#tailwatchlimitwarning

      - alert: TailwatchVarExceeded
        expr: max by (book, portfolio) (tailwatch:breaches:alerting{kind="var_exceeded", severity="limit"})
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }}/{{ $labels.portfolio }} has lost more than its VaR at the highest level"
          runbook: docs/runbook.md#tailwatchvarexceeded

      - alert: TailwatchVarWarning
        expr: max by (book, portfolio) (tailwatch:breaches:alerting{kind="var_exceeded", severity="warning"})
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.book }}/{{ $labels.portfolio }} has lost more than its VaR at a lower level"
          runbook: docs/runbook.md#tailwatchvarwarning

      # The second line is for a Prometheus that has no list of books: it has yet to reach a worker.
      - alert: TailwatchBookUnreported
        expr: |
          (tailwatch:book:expected unless on (book) tailwatch_book_stopped)
          or absent(tailwatch:book:expected)
        for: 2m
        labels: {severity: page}
        annotations:
          summary: 'No worker reports {{ or $labels.book "any book" }}'
          runbook: docs/runbook.md#tailwatchbookunreported

      - alert: TailwatchBookStopped
        expr: max by (book) (tailwatch_book_stopped) == 1
        keep_firing_for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} is stopped, and nothing watches its limits"
          runbook: docs/runbook.md#tailwatchbookstopped

      - alert: TailwatchPricesStale
        expr: count by (book) (max by (book, symbol) (tailwatch_stale) == 1)
        keep_firing_for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} has stale prices for {{ $value }} of its instruments"
          runbook: docs/runbook.md#tailwatchpricesstale

      - alert: TailwatchBookDegraded
        expr: max by (book, cause) (tailwatch_degraded_reasons) > 0
        for: 2m
        keep_firing_for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.book }} has figures that are in doubt"
          runbook: docs/runbook.md#tailwatchbookdegraded

      - alert: TailwatchBookOutOfDate
        expr: max by (book) (tailwatch_out_of_date) == 1
        for: 1m
        keep_firing_for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} is behind its input, so a breach may go unseen"
          runbook: docs/runbook.md#tailwatchbookoutofdate

      - alert: TailwatchFeedSilent
        expr: max by (book) (tailwatch_silent_seconds) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.book }} has had no price for far longer than is usual"
          runbook: docs/runbook.md#tailwatchfeedsilent

      - alert: TailwatchCalendarEnding
        expr: min by (book) (tailwatch_holidays_known_seconds) < 60 * 86400
        keep_firing_for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "The calendar of {{ $labels.book }} is running out of holidays"
          runbook: docs/runbook.md#tailwatchcalendarending

      - alert: TailwatchCloseMissed
        expr: max by (book) (tailwatch_close_overdue_seconds) > 300
        for: 1m
        keep_firing_for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.book }} has not closed its day, so it has no new forecast"
          runbook: docs/runbook.md#tailwatchclosemissed

  # Challengers are there to be compared, and raise no alert on their backtests.
  - name: tailwatch-models
    rules:
      - alert: TailwatchBacktestAmber
        expr: |
          max by (book, portfolio, level) (
            tailwatch_backtest_zone and on (book, model) tailwatch_model_info{role="model"}
          ) == 1
        keep_firing_for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.book }}/{{ $labels.portfolio }} is in the amber zone at level {{ $labels.level }}"
          runbook: docs/runbook.md#tailwatchbacktestamber

      - alert: TailwatchBacktestRed
        expr: |
          max by (book, portfolio, level) (
            tailwatch_backtest_zone and on (book, model) tailwatch_model_info{role="model"}
          ) == 2
        keep_firing_for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.book }}/{{ $labels.portfolio }} is in the red zone at level {{ $labels.level }}"
          runbook: docs/runbook.md#tailwatchbacktestred

      # Under 20 days the backtest gives no verdict either.
      - alert: TailwatchBacktestRejected
        expr: |
          min by (book, portfolio, level, test) (
            tailwatch_backtest_p_value{test=~"kupiec|independence|conditional_coverage"}
            and on (book, model) tailwatch_model_info{role="model"}
            and on (book, portfolio, model, level) tailwatch_backtest_observations >= 20
          ) < 0.05
        keep_firing_for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.book }}/{{ $labels.portfolio }} fails the {{ $labels.test }} test at level {{ $labels.level }}"
          runbook: docs/runbook.md#tailwatchbacktestrejected

      - alert: TailwatchRefitFailing
        expr: max by (book, model) (tailwatch_refit_failing) == 1
        keep_firing_for: 1m
        labels: {severity: ticket}
        annotations:
          summary: "The last refit of {{ $labels.model }} failed in {{ $labels.book }}"
          runbook: docs/runbook.md#tailwatchrefitfailing

  - name: tailwatch-pipeline
    rules:
      - record: tailwatch:consumer_lag:sum
        expr: sum by (topic) (max by (topic, partition) (tailwatch_consumer_lag))

      # Lag rises and falls with each poll, so it is the low points that are compared.
      - alert: TailwatchLagGrowing
        expr: |
          min_over_time(tailwatch:consumer_lag:sum[2m]) > 1000
          and min_over_time(tailwatch:consumer_lag:sum[2m])
            > min_over_time(tailwatch:consumer_lag:sum[2m] offset 2m)
        for: 3m
        keep_firing_for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The workers are falling behind on {{ $labels.topic }}"
          runbook: docs/runbook.md#tailwatchlaggrowing

      # `increase` misses what a new worker had already counted at its first scrape.
      - alert: TailwatchMessagesRejected
        expr: |
          group by (cause) (
            increase(tailwatch_rejected_total[5m]) > 0
            or (
              tailwatch_rejected_total > 0
              unless last_over_time(tailwatch_rejected_total[1h] offset 5m)
            )
          )
        labels: {severity: warning}
        annotations:
          summary: "Messages are being rejected, with the cause {{ $labels.cause }}"
          runbook: docs/runbook.md#tailwatchmessagesrejected

      - alert: TailwatchWorkerDown
        expr: max by (instance) (up{job="tailwatch"}) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The worker at {{ $labels.instance }} can't be scraped"
          runbook: docs/runbook.md#tailwatchworkerdown
