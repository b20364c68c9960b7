# promtool test rules deploy/prometheus/rules.test.yaml
rule_files: [rules.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'opanalysis_headroom_ratio{station="shop"}', values: 0.5x9 0.1x20}
    alert_rule_test:
      - {alertname: OpanalysisLittleHeadroom, eval_time: 15m, exp_alerts: []}
      - alertname: OpanalysisLittleHeadroom
        eval_time: 21m
        exp_alerts:
          - exp_labels: {station: shop, severity: warning}
            exp_annotations: {summary: "shop is using over 80% of its capacity."}
  - interval: 1m
    input_series:
      - {series: 'opanalysis_predicted_stable{station="shop", load_factor="1"}', values: 1x9 0x20}
      - {series: 'opanalysis_predicted_stable{station="shop", load_factor="2"}', values: 0x30}
    alert_rule_test:
      - {alertname: OpanalysisOverloaded, eval_time: 9m, exp_alerts: []}
      - alertname: OpanalysisOverloaded
        eval_time: 13m
        exp_alerts:
          - exp_labels: {station: shop, load_factor: "1", severity: critical}
            exp_annotations: {summary: "shop gets more requests than its workers can finish."}
  - interval: 1m
    input_series:
      - {series: 'opanalysis_required_servers{station="shop"}', values: 3.9x14 4.5x20}
      - {series: 'opanalysis_model_servers{station="shop"}', values: 4x35}
    alert_rule_test:
      - {alertname: OpanalysisTooFewWorkers, eval_time: 14m, exp_alerts: []}
      - alertname: OpanalysisTooFewWorkers
        eval_time: 26m
        exp_alerts:
          - exp_labels: {station: shop, severity: warning}
            exp_annotations: {summary: "shop has too few workers for its objective."}
  - interval: 1m
    input_series:
      - {series: 'opanalysis_last_request_timestamp_seconds{station="shop"}', values: 0+60x10 600x20}
    alert_rule_test:
      - {alertname: OpanalysisSilent, eval_time: 14m, exp_alerts: []}
      - alertname: OpanalysisSilent
        eval_time: 17m
        exp_alerts:
          - exp_labels: {station: shop, severity: warning}
            exp_annotations: {summary: "shop has finished no request for five minutes: it is idle or hung."}
  - interval: 1m
    input_series:
      - {series: 'opanalysis_source_up{source="access.log"}', values: 1 0 1x7 0x20}
    alert_rule_test:
      - {alertname: OpanalysisSourceDown, eval_time: 9m, exp_alerts: []}
      - alertname: OpanalysisSourceDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {source: access.log, severity: warning}
            exp_annotations: {summary: "access.log cannot be read. The sidecar's log says why."}
  - interval: 1m
    input_series:
      - {series: 'opanalysis_model_error_ratio{station="shop"}', values: 0.1x39 0.5x40}
    alert_rule_test:
      - {alertname: OpanalysisModelWrong, eval_time: 39m, exp_alerts: []}
      - alertname: OpanalysisModelWrong
        eval_time: 71m
        exp_alerts:
          - exp_labels: {station: shop, severity: info}
            exp_annotations: {summary: "Predictions for shop are off by over 30%. Do not scale on them."}
  - interval: 1m
    input_series:
      - {series: 'opanalysis_fit_failures_total{station="shop"}', values: 0 1x48 2+1x40}
    alert_rule_test:
      - {alertname: OpanalysisFitFailing, eval_time: 40m, exp_alerts: []}
      - alertname: OpanalysisFitFailing
        eval_time: 85m
        exp_alerts:
          - exp_labels: {station: shop, severity: info}
            exp_annotations: {summary: "The model of shop is ageing because its fits fail."}
  - interval: 1m
    input_series:
      - {series: 'opanalysis_state_errors_total', values: 0 1x18 2+60x20}
    alert_rule_test:
      - {alertname: OpanalysisStateUnsaved, eval_time: 15m, exp_alerts: []}
      - alertname: OpanalysisStateUnsaved
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The sidecar cannot write its state file. Is the disk full?"}
  - interval: 1m
    input_series:
      - {series: 'opanalysis_episode{station="shop", kind="outage"}', values: 0 1 0x7 1x10 0x5}
      - {series: 'opanalysis_episode{station="shop", kind="overload"}', values: 1x25}
    alert_rule_test:
      - {alertname: OpanalysisOutage, eval_time: 1m, exp_alerts: []}
      - {alertname: OpanalysisOutage, eval_time: 23m, exp_alerts: []}
      - alertname: OpanalysisOutage
        eval_time: 12m
        exp_alerts:
          - exp_labels: {station: shop, kind: outage, severity: critical}
            exp_annotations: {summary: "shop is failing many of its requests."}
  - interval: 1m
    input_series:
      - {series: 'opanalysis_episode{station="shop", kind="slowdown"}', values: 0x9 1x10 0x5}
    alert_rule_test:
      - {alertname: OpanalysisSlowdown, eval_time: 13m, exp_alerts: []}
      - {alertname: OpanalysisSlowdown, eval_time: 23m, exp_alerts: []}
      - alertname: OpanalysisSlowdown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {station: shop, kind: slowdown, severity: warning}
            exp_annotations: {summary: "shop is far slower than its load explains."}
  - interval: 1m
    input_series:
      - {series: 'opanalysis_requests_total{station="shop"}', values: 0+1000x40}
      - {series: 'opanalysis_failed_requests_total{station="shop"}', values: 0+10x19 300+100x20}
    alert_rule_test:
      - {alertname: OpanalysisRequestsFailing, eval_time: 19m, exp_alerts: []}
      - alertname: OpanalysisRequestsFailing
        eval_time: 38m
        exp_alerts:
          - exp_labels: {station: shop, severity: warning}
            exp_annotations: {summary: "shop fails over 5% of its requests."}
  - interval: 1m
    input_series:
      - {series: 'opanalysis_notice{station="shop", code="scale_down_held"}', values: 1x130}
      - {series: 'opanalysis_notice{station="shop", code="capacity_unknown"}', values: 1x130}
    alert_rule_test:
      - {alertname: OpanalysisScaleDownHeld, eval_time: 110m, exp_alerts: []}
      - alertname: OpanalysisScaleDownHeld
        eval_time: 125m
        exp_alerts:
          - exp_labels: {station: shop, code: scale_down_held, severity: info}
            exp_annotations: {summary: "A fault has kept shop from scaling down for two hours."}
  - interval: 1m
    input_series:
      - {series: 'opanalysis_notice{station="shop", code="log_clock_stepped"}', values: 1x20}
    alert_rule_test:
      - {alertname: OpanalysisLogClockWrong, eval_time: 5m, exp_alerts: []}
      - alertname: OpanalysisLogClockWrong
        eval_time: 15m
        exp_alerts:
          - exp_labels: {station: shop, code: log_clock_stepped, severity: info}
            exp_annotations: {summary: "The log of shop is off this host's clock. Run: opanalysis explain log_clock_stepped"}
