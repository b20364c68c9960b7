groups:
  - name: opanalysis
    rules:
      - alert: OpanalysisOutage
        expr: opanalysis_episode{kind="outage"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }} is failing many of its requests."
      - alert: OpanalysisSlowdown
        expr: opanalysis_episode{kind="slowdown"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is far slower than its load explains."
      - alert: OpanalysisRequestsFailing
        expr: rate(opanalysis_failed_requests_total[5m]) / rate(opanalysis_requests_total[5m]) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} fails over 5% of its requests."
      - alert: OpanalysisScaleDownHeld
        expr: opanalysis_notice{code="scale_down_held"} == 1
        for: 2h
        labels: {severity: info}
        annotations:
          summary: "A fault has kept {{ $labels.station }} from scaling down for two hours."
      - alert: OpanalysisLogClockWrong
        expr: opanalysis_notice{code=~"log_clock_.*"} == 1
        for: 10m
        labels: {severity: info}
        annotations:
          summary: "The log of {{ $labels.station }} is off this host's clock. Run: opanalysis explain {{ $labels.code }}"
      - alert: OpanalysisLittleHeadroom
        expr: opanalysis_headroom_ratio < 0.2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} is using over 80% of its capacity."
      - alert: OpanalysisOverloaded
        expr: opanalysis_predicted_stable{load_factor="1"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.station }} gets more requests than its workers can finish."
      - alert: OpanalysisTooFewWorkers
        expr: opanalysis_required_servers / opanalysis_model_servers > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} has too few workers for its objective."
      - alert: OpanalysisSilent
        expr: time() - opanalysis_last_request_timestamp_seconds > 300
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} has finished no request for five minutes: it is idle or hung."
      - alert: OpanalysisSourceDown
        expr: opanalysis_source_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }} cannot be read. The sidecar's log says why."
      - alert: OpanalysisModelWrong
        expr: opanalysis_model_error_ratio > 0.3
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "Predictions for {{ $labels.station }} are off by over 30%. Do not scale on them."
      - alert: OpanalysisFitFailing
        expr: increase(opanalysis_fit_failures_total[15m]) > 0
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "The model of {{ $labels.station }} is ageing because its fits fail."
      - alert: OpanalysisStateUnsaved
        expr: increase(opanalysis_state_errors_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The sidecar cannot write its state file. Is the disk full?"
