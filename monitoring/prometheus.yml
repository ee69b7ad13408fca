# Prometheus's settings for a Bob on the same machine. Put his read token in read.token, beside this.
global:
  scrape_interval: 1m
  evaluation_interval: 1m

rule_files: [alerts.yml]

scrape_configs:
  - job_name: corrwire
    authorization: {credentials_file: read.token}
    static_configs:
      - targets: ["127.0.0.1:8000"]
