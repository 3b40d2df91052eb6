global:
  scrape_interval: 10s

scrape_configs:
  - job_name: ray
    authorization:
      credentials_file: /run/secrets/ray-token
    static_configs:
      - targets: ["head:8080", "worker-1:8080", "worker-2:8080", "coordinator:8080"]
    metric_relabel_configs:
      # Ray labels a process's CPU and memory with its title, and a busy actor's holds its job and
      # round. Each scrape would bring new series.
      - source_labels: [Component]
        regex: 'ray::sala shard \d+ \|.*'
        action: drop
