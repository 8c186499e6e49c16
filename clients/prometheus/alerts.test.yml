# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="spmsd"}', values: "1x5 0x10"}
    alert_rule_test:
      - {alertname: SpmsdDown, eval_time: 7m, exp_alerts: []}
      - alertname: SpmsdDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: {job: spmsd, severity: critical}
            exp_annotations: {summary: "spmsd does not answer. Check `systemctl status spmsd`."}
  - interval: 1m
    input_series:
      - {series: 'spmsd_alert_active{alert="particles_lost"}', values: "0x5 1x5"}
    alert_rule_test:
      - {alertname: SpmsdDataAtRisk, eval_time: 5m, exp_alerts: []}
      - alertname: SpmsdDataAtRisk
        eval_time: 6m
        exp_alerts:
          - exp_labels: {alert: particles_lost, severity: critical}
            exp_annotations: {summary: "particles_lost: `spmsd status` says what to check."}
  - interval: 1m
    input_series:
      - {series: 'spmsd_alert_active{alert="mass_drift"}', values: "0x5 1x5 0x5"}
    alert_rule_test:
      - {alertname: SpmsdInstrumentChanged, eval_time: 13m, exp_alerts: []}
      - alertname: SpmsdInstrumentChanged
        eval_time: 6m
        exp_alerts:
          - exp_labels: {alert: mass_drift, severity: warning}
            exp_annotations: {summary: "mass_drift: `spmsd status` says what to check."}
  - interval: 1m
    input_series:
      - {series: 'spmsd_alert_active{alert="ship_plume"}', values: "0x5 1x1 0x5"}
    alert_rule_test:
      - {alertname: SpmsdShipPlume, eval_time: 9m, exp_alerts: []}
      - alertname: SpmsdShipPlume
        eval_time: 6m
        exp_alerts:
          - exp_labels: {alert: ship_plume, severity: info}
            exp_annotations: {summary: "A ship's plume is passing."}
  - interval: 1m
    input_series:
      - {series: 'spmsd_queue_fill_ratio', values: "0.9x2 0x2 0.9x10"}
    alert_rule_test:
      - {alertname: SpmsdFallingBehind, eval_time: 8m, exp_alerts: []}
      - alertname: SpmsdFallingBehind
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Particles come faster than they are calibrated. Check the computer's load."}
  - interval: 1m
    input_series:
      - {series: 'spmsd_messages_rejected_total{reason="field"}', values: "0x2 1x19 2+5x20"}
    alert_rule_test:
      - {alertname: SpmsdRejectingMessages, eval_time: 14m, exp_alerts: []}
      - alertname: SpmsdRejectingMessages
        eval_time: 36m
        exp_alerts:
          - exp_labels: {reason: field, severity: warning}
            exp_annotations: {summary: "Messages are refused (field). The daemon's log has the cause."}
  - interval: 1m
    input_series:
      - {series: 'spmsd_worker_restarts_total', values: "0x5 1x20 2+1x10"}
    alert_rule_test:
      - {alertname: SpmsdWorkersCrashing, eval_time: 10m, exp_alerts: []}
      - alertname: SpmsdWorkersCrashing
        eval_time: 34m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Workers keep dying. Check the memory and the daemon's log."}
  - interval: 1m
    input_series:
      - {series: 'spmsd_alert_active{alert="state_lost"}', values: "0x5 1x5"}
    alert_rule_test:
      - {alertname: SpmsdDataAtRisk, eval_time: 5m, exp_alerts: []}
      - alertname: SpmsdDataAtRisk
        eval_time: 6m
        exp_alerts:
          - exp_labels: {alert: state_lost, severity: critical}
            exp_annotations: {summary: "state_lost: `spmsd status` says what to check."}
  - interval: 1m
    input_series:
      - {series: 'spmsd_alert_active{alert="preset_mismatch"}', values: "0x5 1x5"}
    alert_rule_test:
      - {alertname: SpmsdSetUpWrongly, eval_time: 5m, exp_alerts: []}
      - alertname: SpmsdSetUpWrongly
        eval_time: 6m
        exp_alerts:
          - exp_labels: {alert: preset_mismatch, severity: warning}
            exp_annotations: {summary: "preset_mismatch: `spmsd status` says what to check."}
  - interval: 1m
    input_series:
      - {series: 'spmsd_alert_active{alert="disk_low"}', values: "0x5 1x5"}
    alert_rule_test:
      - {alertname: SpmsdStorageRunningOut, eval_time: 5m, exp_alerts: []}
      - alertname: SpmsdStorageRunningOut
        eval_time: 6m
        exp_alerts:
          - exp_labels: {alert: disk_low, severity: warning}
            exp_annotations: {summary: "disk_low: `spmsd status` says what to check."}
  - interval: 1m
    input_series:
      - {series: 'spmsd_alert_active{alert="diesel_plume"}', values: "0x5 1x5"}
    alert_rule_test:
      - {alertname: SpmsdOtherPlume, eval_time: 5m, exp_alerts: []}
      - alertname: SpmsdOtherPlume
        eval_time: 6m
        exp_alerts:
          - exp_labels: {alert: diesel_plume, severity: info}
            exp_annotations: {summary: "diesel_plume is passing."}
  - interval: 1m
    input_series:
      - {series: 'spmsd_notifications_waiting', values: "1x5 0x2 2x20"}
    alert_rule_test:
      - {alertname: SpmsdNotificationsStuck, eval_time: 20m, exp_alerts: []}
      - alertname: SpmsdNotificationsStuck
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Messages to people are not sent. `spmsd notify --test` says why."}
