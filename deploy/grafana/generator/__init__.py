"""Builds the JSON in deploy/grafana/dashboards. Run it with `make dashboards`."""
