global:
  scrape_interval: 10s
  # A worker whose books are busy can take 8 seconds to answer.
  scrape_timeout: 10s
  evaluation_interval: 10s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: tailwatch
    file_sd_configs:
      - files: [targets/workers.yml]

alerting:
  alertmanagers:
    - file_sd_configs:
        - files: [targets/alertmanagers.yml]
