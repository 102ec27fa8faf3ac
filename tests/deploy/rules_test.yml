# Cases for `promtool test rules`. Each series has a value a minute; `stale` ends it.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - name: a breach pages until it is acknowledged
    interval: 1m
    input_series:
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x9 1x20}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x19 1x10}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x9 1x9 0x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: TailwatchLimitBreached}
      - eval_time: 10m
        alertname: TailwatchLimitBreached
        exp_alerts: &LimitBreached
          - exp_labels: {book: b, portfolio: p, severity: page}
            exp_annotations:
              summary: b/p has breached a limit
              runbook: docs/runbook.md#tailwatchlimitbreached
      - {eval_time: 10m, alertname: TailwatchLimitWarning}
      - {eval_time: 10m, alertname: TailwatchVarExceeded}
      - {eval_time: 19m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 20m, alertname: TailwatchLimitBreached}
      - {eval_time: 26m, alertname: TailwatchLimitBreached}

  - name: a breach that no scrape saw open pages for five minutes
    interval: 1m
    input_series:
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 3x19 4x20}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x40}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x40}
    alert_rule_test:
      - {eval_time: 19m, alertname: TailwatchLimitBreached}
      - {eval_time: 20m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 24m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 25m, alertname: TailwatchLimitBreached}

  - name: so does the first one
    interval: 1m
    input_series:
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x1 1x10}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x12}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x12}
    alert_rule_test:
      - {eval_time: 1m, alertname: TailwatchLimitBreached}
      - {eval_time: 2m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 7m, alertname: TailwatchLimitBreached}

  - name: and one from before the first scrape
    interval: 1m
    input_series:
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: _x10 1x10}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: _x10 0x10}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: _x10 0x10}
    alert_rule_test:
      - {eval_time: 10m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 14m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 15m, alertname: TailwatchLimitBreached}

  - name: acknowledging an old breach does not hide a brief new one
    interval: 1m
    input_series:
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x1 1x17 2x10}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x19 1x10}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x1 1x17 0x10}
    alert_rule_test:
      - {eval_time: 20m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 25m, alertname: TailwatchLimitBreached}

  - name: a breach that is acknowledged between two scrapes does not page
    interval: 1m
    input_series:
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x9 1x9}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x9 1x9}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x19}
    alert_rule_test:
      - {eval_time: 10m, alertname: TailwatchLimitBreached}
      - {eval_time: 11m, alertname: TailwatchLimitBreached}

  - name: a takeover from an older checkpoint does not page for old breaches
    interval: 1m
    input_series:
      - {series: 'tailwatch_desk_book_info{name="b",instance="1"}', values: 1x40}
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 5x19 stale}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 1x19 stale}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x19 stale}
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="2"}', values: _x24 4 5x15}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="2"}', values: _x24 1x16}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="2"}', values: _x24 0x16}
    alert_rule_test:
      - {eval_time: 20m, alertname: TailwatchLimitBreached}
      - {eval_time: 24m, alertname: TailwatchLimitBreached}
      - {eval_time: 25m, alertname: TailwatchLimitBreached}
      - {eval_time: 26m, alertname: TailwatchLimitBreached}
      - {eval_time: 29m, alertname: TailwatchLimitBreached}
      - {eval_time: 30m, alertname: TailwatchLimitBreached}
      - {eval_time: 31m, alertname: TailwatchLimitBreached}

  - name: nor does a restart after a long outage
    interval: 1m
    input_series:
      - {series: 'tailwatch_desk_book_info{name="b",instance="1"}', values: 1x19 stale _x99 1x10}
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 5x19 stale _x99 5x10}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 1x19 stale _x99 1x10}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x19 stale _x99 0x10}
    alert_rule_test:
      - {eval_time: 120m, alertname: TailwatchLimitBreached}
      - {eval_time: 121m, alertname: TailwatchLimitBreached}
      - {eval_time: 126m, alertname: TailwatchLimitBreached}

  - name: but a breach in the catch-up after it does
    interval: 1m
    input_series:
      - {series: 'tailwatch_desk_book_info{name="b",instance="1"}', values: 1x19 stale _x99 1x10}
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 5x19 stale _x99 6x10}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 1x19 stale _x99 1x10}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x19 stale _x99 0x10}
    alert_rule_test:
      - {eval_time: 119m, alertname: TailwatchLimitBreached}
      - {eval_time: 120m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 125m, alertname: TailwatchLimitBreached}

  - name: old breaches stay old across hours without a recording
    interval: 1m
    input_series:
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 5x19 stale _x179 5x10}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 1x19 stale _x179 1x10}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x19 stale _x179 0x10}
    alert_rule_test:
      - {eval_time: 200m, alertname: TailwatchLimitBreached}
      - {eval_time: 206m, alertname: TailwatchLimitBreached}

  - name: an open breach stays open while its book is unreported, until the book leaves the desk
    interval: 1m
    input_series:
      - {series: 'tailwatch_desk_book_info{name="b",instance="1"}', values: 1x19 stale}
      - {series: 'tailwatch_desk_book_info{name="other",instance="1"}', values: _x20 1x10}
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 1x9 stale}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x9 stale}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 1x9 stale}
    alert_rule_test:
      - {eval_time: 9m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 10m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 19m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 20m, alertname: TailwatchLimitBreached}

  - name: a takeover does not interrupt the alert for a brief breach
    interval: 1m
    input_series:
      - {series: 'tailwatch_desk_book_info{name="b",instance="1"}', values: 1x30}
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x9 1 stale}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x10 stale}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="1"}', values: 0x10 stale}
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="limit",instance="2"}', values: _x12 1x10}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="limit",instance="2"}', values: _x12 0x10}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="limit",instance="2"}', values: _x12 0x10}
    alert_rule_test:
      - {eval_time: 10m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 11m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 12m, alertname: TailwatchLimitBreached, exp_alerts: *LimitBreached}
      - {eval_time: 15m, alertname: TailwatchLimitBreached}

  - name: a limit's warning does not page
    interval: 1m
    input_series:
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="limit",severity="warning",instance="1"}', values: 0 1}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="limit",severity="warning",instance="1"}', values: 0 0}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="limit",severity="warning",instance="1"}', values: 0 1}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchLimitWarning}
      - eval_time: 1m
        alertname: TailwatchLimitWarning
        exp_alerts:
          - exp_labels: {book: b, portfolio: p, severity: warning}
            exp_annotations:
              summary: b/p has passed a limit's warning level
              runbook: docs/runbook.md#tailwatchlimitwarning
      - {eval_time: 1m, alertname: TailwatchLimitBreached}
      - {eval_time: 1m, alertname: TailwatchVarWarning}

  - name: a loss past VaR pages only at the highest level
    interval: 1m
    input_series:
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="var_exceeded",severity="warning",instance="1"}', values: 0 1 1}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="var_exceeded",severity="warning",instance="1"}', values: 0 0 0}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="var_exceeded",severity="warning",instance="1"}', values: 0 1 1}
      - {series: 'tailwatch_breaches_total{book="b",portfolio="p",kind="var_exceeded",severity="limit",instance="1"}', values: 0 0 1}
      - {series: 'tailwatch_acknowledgements_total{book="b",portfolio="p",kind="var_exceeded",severity="limit",instance="1"}', values: 0 0 0}
      - {series: 'tailwatch_breaches_unacknowledged{book="b",portfolio="p",kind="var_exceeded",severity="limit",instance="1"}', values: 0 0 1}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchVarWarning}
      - eval_time: 1m
        alertname: TailwatchVarWarning
        exp_alerts:
          - exp_labels: {book: b, portfolio: p, severity: warning}
            exp_annotations:
              summary: b/p has lost more than its VaR at a lower level
              runbook: docs/runbook.md#tailwatchvarwarning
      - {eval_time: 1m, alertname: TailwatchVarExceeded}
      - eval_time: 2m
        alertname: TailwatchVarExceeded
        exp_alerts:
          - exp_labels: {book: b, portfolio: p, severity: page}
            exp_annotations:
              summary: b/p has lost more than its VaR at the highest level
              runbook: docs/runbook.md#tailwatchvarexceeded
      - {eval_time: 2m, alertname: TailwatchLimitBreached}

  - name: a book that was never reported
    interval: 1m
    input_series:
      - {series: 'tailwatch_desk_book_info{name="b",instance="1"}', values: 1x5}
    alert_rule_test:
      - {eval_time: 1m, alertname: TailwatchBookUnreported}
      - eval_time: 2m
        alertname: TailwatchBookUnreported
        exp_alerts: &BookUnreported
          - exp_labels: {book: b, severity: page}
            exp_annotations:
              summary: No worker reports b
              runbook: docs/runbook.md#tailwatchbookunreported

  - name: a book that moves is not unreported
    interval: 1m
    input_series:
      - {series: 'tailwatch_desk_book_info{name="b",instance="1"}', values: 1x9}
      - {series: 'tailwatch_book_stopped{book="b",instance="1"}', values: 0x3 stale}
      - {series: 'tailwatch_book_stopped{book="b",instance="2"}', values: _x5 0x4}
    alert_rule_test:
      - {eval_time: 4m, alertname: TailwatchBookUnreported}
      - {eval_time: 5m, alertname: TailwatchBookUnreported}
      - {eval_time: 7m, alertname: TailwatchBookUnreported}

  - name: all workers are down, for hours
    interval: 1m
    input_series:
      - {series: 'tailwatch_desk_book_info{name="b",instance="1"}', values: 1x3 stale}
      - {series: 'tailwatch_book_stopped{book="b",instance="1"}', values: 0x3 stale}
    alert_rule_test:
      - {eval_time: 3m, alertname: TailwatchBookUnreported}
      - {eval_time: 6m, alertname: TailwatchBookUnreported, exp_alerts: *BookUnreported}
      - {eval_time: 180m, alertname: TailwatchBookUnreported, exp_alerts: *BookUnreported}

  - name: no worker has ever answered
    interval: 1m
    input_series:
      - {series: 'up{job="tailwatch",instance="1"}', values: 0x5}
      - {series: 'up{job="tailwatch",instance="2"}', values: 1 1 0 1 1}
      - {series: 'up{job="other",instance="3"}', values: 0x5}
    alert_rule_test:
      - eval_time: 2m
        alertname: TailwatchBookUnreported
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: No worker reports any book
              runbook: docs/runbook.md#tailwatchbookunreported
      - {eval_time: 1m, alertname: TailwatchWorkerDown}
      - eval_time: 2m
        alertname: TailwatchWorkerDown
        exp_alerts:
          - exp_labels: {instance: "1", severity: warning}
            exp_annotations:
              summary: The worker at 1 can't be scraped
              runbook: docs/runbook.md#tailwatchworkerdown

  - name: a stopped book
    interval: 1m
    input_series:
      - {series: 'tailwatch_desk_book_info{name="b",instance="1"}', values: 1x5}
      - {series: 'tailwatch_book_stopped{book="b",instance="1"}', values: 0 1x4}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchBookStopped}
      - eval_time: 1m
        alertname: TailwatchBookStopped
        exp_alerts:
          - exp_labels: {book: b, severity: page}
            exp_annotations:
              summary: b is stopped, and nothing watches its limits
              runbook: docs/runbook.md#tailwatchbookstopped
      - {eval_time: 5m, alertname: TailwatchBookUnreported}

  - name: stale prices, through a takeover
    interval: 1m
    input_series:
      - {series: 'tailwatch_stale{book="b",symbol="A",instance="1"}', values: 0 1 stale}
      - {series: 'tailwatch_stale{book="b",symbol="B",instance="1"}', values: 0 1 stale}
      - {series: 'tailwatch_stale{book="b",symbol="A",instance="2"}', values: _x3 1 0x3}
      - {series: 'tailwatch_stale{book="b",symbol="B",instance="2"}', values: _x3 1 0x3}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchPricesStale}
      - eval_time: 1m
        alertname: TailwatchPricesStale
        exp_alerts: &PricesStale
          - exp_labels: {book: b, severity: page}
            exp_annotations:
              summary: b has stale prices for 2 of its instruments
              runbook: docs/runbook.md#tailwatchpricesstale
      - {eval_time: 2m, alertname: TailwatchPricesStale, exp_alerts: *PricesStale}
      - {eval_time: 3m, alertname: TailwatchPricesStale, exp_alerts: *PricesStale}
      - {eval_time: 6m, alertname: TailwatchPricesStale}

  - name: a book that stays degraded
    interval: 1m
    input_series:
      - {series: 'tailwatch_degraded_reasons{book="b",cause="other"}', values: 1 0 2x5}
      - {series: 'tailwatch_degraded_reasons{book="b",cause="stale"}', values: 0x7}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchBookDegraded}
      - {eval_time: 3m, alertname: TailwatchBookDegraded}
      - eval_time: 4m
        alertname: TailwatchBookDegraded
        exp_alerts:
          - exp_labels: {book: b, cause: other, severity: warning}
            exp_annotations:
              summary: b has figures that are in doubt
              runbook: docs/runbook.md#tailwatchbookdegraded

  - name: a book that is behind for a moment, and then for good
    interval: 1m
    input_series:
      - {series: 'tailwatch_out_of_date{book="b"}', values: 0 1 0 1x5}
    alert_rule_test:
      - {eval_time: 2m, alertname: TailwatchBookOutOfDate}
      - eval_time: 4m
        alertname: TailwatchBookOutOfDate
        exp_alerts:
          - exp_labels: {book: b, severity: page}
            exp_annotations:
              summary: b is behind its input, so a breach may go unseen
              runbook: docs/runbook.md#tailwatchbookoutofdate

  - name: a silent feed
    interval: 1m
    input_series:
      - {series: 'tailwatch_silent_seconds{book="b"}', values: 0 30 0 30+60x5}
    alert_rule_test:
      - {eval_time: 2m, alertname: TailwatchFeedSilent}
      - eval_time: 4m
        alertname: TailwatchFeedSilent
        exp_alerts:
          - exp_labels: {book: b, severity: warning}
            exp_annotations:
              summary: b has had no price for far longer than is usual
              runbook: docs/runbook.md#tailwatchfeedsilent

  - name: a calendar with 61 days left, and then 59
    interval: 1m
    input_series:
      - {series: 'tailwatch_holidays_known_seconds{book="b"}', values: 5270400 5097600}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchCalendarEnding}
      - eval_time: 1m
        alertname: TailwatchCalendarEnding
        exp_alerts:
          - exp_labels: {book: b, severity: ticket}
            exp_annotations:
              summary: The calendar of b is running out of holidays
              runbook: docs/runbook.md#tailwatchcalendarending

  - name: a missed close
    interval: 1m
    input_series:
      - {series: 'tailwatch_close_overdue_seconds{book="b"}', values: 0+60x10}
    alert_rule_test:
      - {eval_time: 6m, alertname: TailwatchCloseMissed}
      - eval_time: 7m
        alertname: TailwatchCloseMissed
        exp_alerts:
          - exp_labels: {book: b, severity: page}
            exp_annotations:
              summary: b has not closed its day, so it has no new forecast
              runbook: docs/runbook.md#tailwatchclosemissed

  - name: the traffic light of the model, not of a challenger
    interval: 1m
    input_series:
      - {series: 'tailwatch_model_info{book="b",model="m",role="model"}', values: 1x9}
      - {series: 'tailwatch_model_info{book="b",model="c",role="challenger"}', values: 1x9}
      - {series: 'tailwatch_backtest_zone{book="b",portfolio="p",model="m",level="0.99"}', values: 0 1 2x5}
      - {series: 'tailwatch_backtest_zone{book="b",portfolio="p",model="c",level="0.99"}', values: 2 2 1x5}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchBacktestAmber}
      - {eval_time: 0m, alertname: TailwatchBacktestRed}
      - eval_time: 1m
        alertname: TailwatchBacktestAmber
        exp_alerts:
          - exp_labels: {book: b, portfolio: p, level: "0.99", severity: ticket}
            exp_annotations:
              summary: b/p is in the amber zone at level 0.99
              runbook: docs/runbook.md#tailwatchbacktestamber
      - {eval_time: 1m, alertname: TailwatchBacktestRed}
      - eval_time: 2m
        alertname: TailwatchBacktestRed
        exp_alerts:
          - exp_labels: {book: b, portfolio: p, level: "0.99", severity: warning}
            exp_annotations:
              summary: b/p is in the red zone at level 0.99
              runbook: docs/runbook.md#tailwatchbacktestred
      - {eval_time: 5m, alertname: TailwatchBacktestAmber}

  - name: the kupiec test rejects the model, given enough days
    interval: 1m
    input_series:
      - {series: 'tailwatch_model_info{book="b",model="m",role="model"}', values: 1x9}
      - {series: 'tailwatch_model_info{book="b",model="c",role="challenger"}', values: 1x9}
      - {series: 'tailwatch_backtest_observations{book="b",portfolio="p",model="m",level="0.99"}', values: 19 20 21}
      - {series: 'tailwatch_backtest_observations{book="b",portfolio="p",model="c",level="0.99"}', values: 250x2}
      - {series: 'tailwatch_backtest_p_value{book="b",portfolio="p",model="m",level="0.99",test="kupiec"}', values: 0.01 0.05 0.04}
      - {series: 'tailwatch_backtest_p_value{book="b",portfolio="p",model="m",level="0.99",test="berkowitz"}', values: 0.01x2}
      - {series: 'tailwatch_backtest_p_value{book="b",portfolio="p",model="c",level="0.99",test="kupiec"}', values: 0.01x2}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchBacktestRejected}
      - {eval_time: 1m, alertname: TailwatchBacktestRejected}
      - eval_time: 2m
        alertname: TailwatchBacktestRejected
        exp_alerts:
          - exp_labels: {book: b, portfolio: p, level: "0.99", test: kupiec, severity: ticket}
            exp_annotations:
              summary: b/p fails the kupiec test at level 0.99
              runbook: docs/runbook.md#tailwatchbacktestrejected

  - name: the conditional_coverage test rejects the model, given enough days
    interval: 1m
    input_series:
      - {series: 'tailwatch_model_info{book="b",model="m",role="model"}', values: 1x9}
      - {series: 'tailwatch_model_info{book="b",model="c",role="challenger"}', values: 1x9}
      - {series: 'tailwatch_backtest_observations{book="b",portfolio="p",model="m",level="0.99"}', values: 19 20 21}
      - {series: 'tailwatch_backtest_observations{book="b",portfolio="p",model="c",level="0.99"}', values: 250x2}
      - {series: 'tailwatch_backtest_p_value{book="b",portfolio="p",model="m",level="0.99",test="conditional_coverage"}', values: 0.01 0.05 0.04}
      - {series: 'tailwatch_backtest_p_value{book="b",portfolio="p",model="m",level="0.99",test="berkowitz"}', values: 0.01x2}
      - {series: 'tailwatch_backtest_p_value{book="b",portfolio="p",model="c",level="0.99",test="conditional_coverage"}', values: 0.01x2}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchBacktestRejected}
      - {eval_time: 1m, alertname: TailwatchBacktestRejected}
      - eval_time: 2m
        alertname: TailwatchBacktestRejected
        exp_alerts:
          - exp_labels: {book: b, portfolio: p, level: "0.99", test: conditional_coverage, severity: ticket}
            exp_annotations:
              summary: b/p fails the conditional_coverage test at level 0.99
              runbook: docs/runbook.md#tailwatchbacktestrejected

  - name: a failing refit
    interval: 1m
    input_series:
      - {series: 'tailwatch_refit_failing{book="b",model="m"}', values: 0 1}
    alert_rule_test:
      - {eval_time: 0m, alertname: TailwatchRefitFailing}
      - eval_time: 1m
        alertname: TailwatchRefitFailing
        exp_alerts:
          - exp_labels: {book: b, model: m, severity: ticket}
            exp_annotations:
              summary: The last refit of m failed in b
              runbook: docs/runbook.md#tailwatchrefitfailing

  - name: lag that grows, beside lag that is small, shrinking or brief
    interval: 1m
    input_series:
      - {series: 'tailwatch_consumer_lag{topic="growing",partition="0"}', values: 0+2000x12}
      - {series: 'tailwatch_consumer_lag{topic="small",partition="0"}', values: 0+10x12}
      - {series: 'tailwatch_consumer_lag{topic="shrinking",partition="0"}', values: 90000-5000x12}
      - {series: 'tailwatch_consumer_lag{topic="brief",partition="0"}', values: 0x6 50000 0x5}
    alert_rule_test:
      - {eval_time: 3m, alertname: TailwatchLagGrowing}
      - eval_time: 9m
        alertname: TailwatchLagGrowing
        exp_alerts:
          - exp_labels: {topic: growing, severity: warning}
            exp_annotations:
              summary: The workers are falling behind on growing
              runbook: docs/runbook.md#tailwatchlaggrowing

  - name: a rejected message, and then a restart
    interval: 1m
    input_series:
      - {series: 'tailwatch_rejected_total{cause="late",instance="1"}', values: 0x9 1x9 stale 0x5}
    alert_rule_test:
      - {eval_time: 9m, alertname: TailwatchMessagesRejected}
      - eval_time: 10m
        alertname: TailwatchMessagesRejected
        exp_alerts: &MessagesRejected
          - exp_labels: {cause: late, severity: warning}
            exp_annotations:
              summary: Messages are being rejected, with the cause late
              runbook: docs/runbook.md#tailwatchmessagesrejected
      - {eval_time: 16m, alertname: TailwatchMessagesRejected}
      - {eval_time: 22m, alertname: TailwatchMessagesRejected}

  - name: messages rejected before the first scrape, and then a failed scrape
    interval: 1m
    input_series:
      - {series: 'tailwatch_rejected_total{cause="late",instance="1"}', values: _x5 3x9 stale 3x9}
    alert_rule_test:
      - {eval_time: 5m, alertname: TailwatchMessagesRejected, exp_alerts: *MessagesRejected}
      - {eval_time: 11m, alertname: TailwatchMessagesRejected}
      - {eval_time: 20m, alertname: TailwatchMessagesRejected}
