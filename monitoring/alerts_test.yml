# promtool test rules alerts_test.yml
#
# In each test the relay "bad" has the fault, and "good" comes near it but must raise no alert.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - series: up{instance="bad", job="latchd"}
        values: 0x40
      - series: up{instance="good", job="latchd"}
        values: 1x40
    alert_rule_test:
      - alertname: LatchdDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, job: latchd, severity: critical}
            exp_annotations:
              summary: The agent does not answer. Calls on the fast path go on, but none can be set up.

  - interval: 1m
    input_series:
      - series: latchd_ready{instance="bad"}
        values: 0x40
      - series: latchd_ready{instance="good"}
        values: 1x28 0 0 1x10
    alert_rule_test:
      - alertname: LatchdNotReady
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: The relay cannot take a call. /healthz says why.

  - interval: 1m
    input_series:
      - series: latchd_free_ports{instance="bad", address="2001:db8::9"}
        values: 10000x40
      - series: latchd_free_ports{instance="bad", address="203.0.113.9"}
        values: 900x40
      - series: latchd_ports_per_address{instance="bad"}
        values: 10000x40
      - series: latchd_free_ports{instance="good"}
        values: 1100x40
      - series: latchd_ports_per_address{instance="good"}
        values: 10000x40
    alert_rule_test:
      - alertname: LatchdPortsLow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Under 10% of an address's ports are free. Raise --port-max, or add an address.

  - interval: 1m
    input_series:
      - series: latchd_dropped_packets_total{instance="bad", reason="no_route"}
        values: 0+3000x40
      - series: latchd_dropped_packets_total{instance="bad", reason="gated"}
        values: 0+0x40
      - series: latchd_dropped_packets_total{instance="good", reason="no_route"}
        values: 0+60x40
      - series: latchd_dropped_packets_total{instance="good", reason="gated"}
        values: 0+3000x40
    alert_rule_test:
      - alertname: LatchdMediaNotDelivered
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations:
              summary: The relay accepts media that it cannot send on. Check its routes, devices and CPU.

  - interval: 1m
    input_series:
      - series: latchd_forwarded_packets_total{instance="bad", path="socket"}
        values: 0+60000x40
      - series: latchd_forwarded_packets_total{instance="bad", path="fast"}
        values: 0+6000x40
      - series: latchd_interface_mode{instance="bad", mode="native"}
        values: 1x40
      - series: latchd_interface_mode{instance="bad", mode="off"}
        values: 0x40
      - series: latchd_forwarded_packets_total{instance="good", path="socket"}
        values: 0+60000x40
      - series: latchd_forwarded_packets_total{instance="good", path="fast"}
        values: 0+0x40
      - series: latchd_interface_mode{instance="good", mode="native"}
        values: 0x40
      - series: latchd_interface_mode{instance="good", mode="off"}
        values: 1x40
    alert_rule_test:
      - alertname: LatchdFastPathBypassed
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Most media takes the socket path. `latchctl flows` says why.

  - interval: 1m
    input_series:
      - series: latchd_dropped_packets_total{instance="bad", reason="not_allowed"}
        values: 0+3000x40
      - series: latchd_dropped_packets_total{instance="bad", reason="no_answer"}
        values: 0+0x40
      - series: latchd_dropped_packets_total{instance="good", reason="not_allowed"}
        values: 0+60x40
      - series: latchd_dropped_packets_total{instance="good", reason="no_answer"}
        values: 0+3000x40
    alert_rule_test:
      - alertname: LatchdSourcesRefused
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: A stranger is sending, or a party is being refused. The log names the source.

  - interval: 1m
    input_series:
      - series: latchd_open_latches_total{instance="bad"}
        values: 0x20 1x20
      - series: latchd_open_latches_total{instance="good"}
        values: 7x40
    alert_rule_test:
      - alertname: LatchdOpenLatches
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: info}
            exp_annotations:
              summary: Sources latched that --latch restricted would refuse. The log names them.

  - interval: 1m
    input_series:
      - series: latchd_silences_total{instance="bad"}
        values: 0+5x40
      - series: latchd_calls_started_total{instance="bad"}
        values: 0+10x40
      - series: latchd_silences_total{instance="good"}
        values: 0+5x40
      - series: latchd_calls_started_total{instance="good"}
        values: 0+100x40
    alert_rule_test:
      - alertname: LatchdPartiesSilent
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Many calls have one-way audio or none. Ask `latchctl why` about one.

  - interval: 1m
    input_series:
      - series: latchd_loss_ratio_bucket{instance="bad", le="0.02"}
        values: 0+80x40
      - series: latchd_loss_ratio_count{instance="bad"}
        values: 0+100x40
      - series: latchd_loss_ratio_bucket{instance="good", le="0.02"}
        values: 0+95x40
      - series: latchd_loss_ratio_count{instance="good"}
        values: 0+100x40
    alert_rule_test:
      - alertname: LatchdPacketLoss
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Over a tenth of the media arrives with more than 2% loss. See `latchctl top`.

  - interval: 1m
    input_series:
      - series: latchd_jitter_seconds_bucket{instance="bad", le="0.03"}
        values: 0+80x40
      - series: latchd_jitter_seconds_count{instance="bad"}
        values: 0+100x40
      - series: latchd_jitter_seconds_bucket{instance="good", le="0.03"}
        values: 0+95x40
      - series: latchd_jitter_seconds_count{instance="good"}
        values: 0+100x40
    alert_rule_test:
      - alertname: LatchdJitter
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Over a tenth of the media arrives with more than 30 ms of jitter.

  - interval: 1m
    input_series:
      - series: latchd_control_requests_total{instance="bad", command="offer", result="ok"}
        values: 0+90x40
      - series: latchd_control_requests_total{instance="bad", command="offer", result="error"}
        values: 0+10x40
      - series: latchd_control_requests_total{instance="bad", command="delete", result="error"}
        values: 0+0x40
      - series: latchd_control_requests_total{instance="good", command="offer", result="ok"}
        values: 0+99x40
      - series: latchd_control_requests_total{instance="good", command="offer", result="error"}
        values: 0+1x40
      - series: latchd_control_requests_total{instance="good", command="delete", result="error"}
        values: 0+50x40
    alert_rule_test:
      - alertname: LatchdControlErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Over 5% of offers and answers fail. The log has the errors.

  - interval: 1m
    input_series:
      - series: latchd_control_request_duration_seconds_bucket{instance="bad", le="0.01"}
        values: 0+90x40
      - series: latchd_control_request_duration_seconds_bucket{instance="bad", le="0.1"}
        values: 0+100x40
      - series: latchd_control_request_duration_seconds_bucket{instance="bad", le="+Inf"}
        values: 0+100x40
      - series: latchd_control_request_duration_seconds_bucket{instance="good", le="0.01"}
        values: 0+100x40
      - series: latchd_control_request_duration_seconds_bucket{instance="good", le="0.1"}
        values: 0+100x40
      - series: latchd_control_request_duration_seconds_bucket{instance="good", le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - alertname: LatchdControlSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: One request in a hundred takes the agent over 10 ms. Is it short of CPU?

  - interval: 1m
    input_series:
      - series: latchd_redis_up{instance="bad"}
        values: 1x40
      - series: latchd_redis_backlog{instance="bad"}
        values: 500x40
      - series: latchd_redis_up{instance="good"}
        values: 1x40
      - series: latchd_redis_backlog{instance="good"}
        values: 3x40
    alert_rule_test:
      - alertname: LatchdRedisBehind
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: Redis lacks the latest state of some calls, which a failover would lose.
