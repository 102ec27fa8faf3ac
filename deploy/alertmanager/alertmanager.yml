route:
  receiver: warning
  group_by: [book]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 4h
  routes:
    - matchers: ['severity="page"']
      receiver: page
      group_wait: 5s
      group_interval: 30s
      repeat_interval: 15m
    - matchers: ['severity="ticket"']
      receiver: ticket
      repeat_interval: 24h

inhibit_rules:
  # No breach is a target here: a stale feed makes a loss less certain, not less urgent.
  - source_matchers: ['alertname="TailwatchPricesStale"']
    target_matchers: ['alertname="TailwatchBookDegraded"', 'cause="stale"']
    equal: [book]
  # A loss past the highest level's VaR is past the lower ones too.
  - source_matchers: ['alertname="TailwatchVarExceeded"']
    target_matchers: ['alertname="TailwatchVarWarning"']
    equal: [book, portfolio]

# These send nothing until you give each an integration, as docs/monitoring.md shows.
receivers:
  - name: page
  - name: warning
  - name: ticket
