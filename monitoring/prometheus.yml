# A whole Prometheus config. To add Pawl to an existing one, copy the rule file and the job.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: pawl
    static_configs:
      - targets: ["127.0.0.1:26661"]
