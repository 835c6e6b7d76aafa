# Alert rules for latchd. List this file under `rule_files` in prometheus.yml, and scrape the
# relays' --listen-http under the job name "latchd".
groups:
  - name: latchd
    rules:
      - alert: LatchdDown
        expr: up{job="latchd"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The agent does not answer. Calls on the fast path go on, but none can be set up.

      - alert: LatchdNotReady
        expr: latchd_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The relay cannot take a call. /healthz says why.

      - alert: LatchdPortsLow
        expr: min without (address) (latchd_free_ports) / latchd_ports_per_address < 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Under 10% of an address's ports are free. Raise --port-max, or add an address.

      - alert: LatchdMediaNotDelivered
        expr: >
          sum without (reason) (rate(latchd_dropped_packets_total{
            reason=~"no_route|send_failed|redirect_failed|ttl_expired|queue_full"}[5m])) > 10
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The relay accepts media that it cannot send on. Check its routes, devices and CPU.

      - alert: LatchdFastPathBypassed
        expr: >
          sum without (path) (rate(latchd_forwarded_packets_total{path="socket"}[5m])) > 500
          and
          sum without (path) (rate(latchd_forwarded_packets_total{path="socket"}[5m]))
            / sum without (path) (rate(latchd_forwarded_packets_total[5m])) > 0.5
          unless
          sum without (interface, address, mode) (latchd_interface_mode{mode!="off"}) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Most media takes the socket path. `latchctl flows` says why.

      - alert: LatchdSourcesRefused
        expr: >
          sum without (reason) (rate(latchd_dropped_packets_total{
            reason=~"not_allowed|latched_elsewhere|key_failed|key_rate"}[5m])) > 25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A stranger is sending, or a party is being refused. The log names the source.

      - alert: LatchdOpenLatches
        expr: increase(latchd_open_latches_total[1h]) > 0
        labels: {severity: info}
        annotations:
          summary: Sources latched that --latch restricted would refuse. The log names them.

      - alert: LatchdPartiesSilent
        expr: >
          increase(latchd_silences_total[15m]) > 10
          and
          increase(latchd_silences_total[15m]) / increase(latchd_calls_started_total[15m]) > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Many calls have one-way audio or none. Ask `latchctl why` about one.

      - alert: LatchdPacketLoss
        expr: >
          1 - rate(latchd_loss_ratio_bucket{le="0.02"}[10m])
            / ignoring (le) rate(latchd_loss_ratio_count[10m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over a tenth of the media arrives with more than 2% loss. See `latchctl top`.

      - alert: LatchdJitter
        expr: >
          1 - rate(latchd_jitter_seconds_bucket{le="0.03"}[10m])
            / ignoring (le) rate(latchd_jitter_seconds_count[10m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over a tenth of the media arrives with more than 30 ms of jitter.

      - alert: LatchdControlErrors
        expr: >
          sum without (command, result) (rate(latchd_control_requests_total{
            command=~"offer|answer", result="error"}[5m]))
          / sum without (command, result) (rate(latchd_control_requests_total{
            command=~"offer|answer"}[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of offers and answers fail. The log has the errors.

      - alert: LatchdControlSlow
        expr: >
          histogram_quantile(0.99, rate(latchd_control_request_duration_seconds_bucket{
            protocol!="api"}[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One request in a hundred takes the agent over 10 ms. Is it short of CPU?

      - alert: LatchdRedisBehind
        expr: latchd_redis_up == 0 or latchd_redis_backlog > 100
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Redis lacks the latest state of some calls, which a failover would lose.
