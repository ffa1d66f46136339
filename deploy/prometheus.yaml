# This fits compose.yaml. For a cluster with TLS and users, see docs/security.md.
# The rules find brokers by a job that is named viewlog, or begins so.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: viewlog
    static_configs:
      - targets: ["viewlog-1:8082", "viewlog-2:8082", "viewlog-3:8082"]

  # Every broker serves the same page, so scrape one address. In production make
  # it one that leads to any ready broker, such as viewlog-bootstrap in Kubernetes.
  - job_name: viewlog-cluster
    metrics_path: /metrics/cluster
    scrape_interval: 30s
    static_configs:
      - targets: ["viewlog-1:8082"]
