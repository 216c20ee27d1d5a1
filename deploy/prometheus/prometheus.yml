# Scrapes a hub, or a lone node, on the same machine.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: bandweave
    static_configs:
      - targets: ["127.0.0.1:8787"]
    # From another machine:
    # scheme: https
    # authorization:
    #   credentials_file: /etc/prometheus/bandweave-token
