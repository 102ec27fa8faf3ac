apiVersion: 1
providers:
  - name: Tailwatch
    type: file
    allowUiUpdates: false
    options:
      path: /etc/tailwatch/dashboards
