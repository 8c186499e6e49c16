# The daemon judges the instrument itself, so these rules pass its alerts on, and add what it cannot see or say.
groups:
  - name: spmsd
    rules:
      - alert: SpmsdDown
        expr: up{job="spmsd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "spmsd does not answer. Check `systemctl status spmsd`."
      - alert: SpmsdDataAtRisk
        expr: >
          spmsd_alert_active{alert=~"source_silent|no_particles|particles_lost|polarity_dead"} == 1
          or spmsd_alert_active{alert=~"disk_full|journal_damaged|history_fault|state_lost"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.alert }}: `spmsd status` says what to check."
      - alert: SpmsdInstrumentChanged
        expr: spmsd_alert_active{alert=~"mass_drift|calibration_rate_low|resolution_low|signal_low|hit_rate_low"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.alert }}: `spmsd status` says what to check."
      - alert: SpmsdSetUpWrongly
        expr: spmsd_alert_active{alert=~"preset_mismatch|instrument_mismatch|source_name_shared"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.alert }}: `spmsd status` says what to check."
      - alert: SpmsdStorageRunningOut
        expr: spmsd_alert_active{alert=~"disk_low|retention_near"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.alert }}: `spmsd status` says what to check."
      - alert: SpmsdShipPlume
        expr: spmsd_alert_active{alert="ship_plume"} == 1
        labels: {severity: info}
        annotations:
          summary: "A ship's plume is passing."
      - alert: SpmsdOtherPlume
        expr: spmsd_alert_active{alert=~".*_plume",alert!="ship_plume"} == 1
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.alert }} is passing."
      - alert: SpmsdNotificationsStuck
        expr: spmsd_notifications_waiting > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Messages to people are not sent. `spmsd notify --test` says why."
      - alert: SpmsdFallingBehind
        expr: spmsd_queue_fill_ratio > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Particles come faster than they are calibrated. Check the computer's load."
      - alert: SpmsdRejectingMessages
        expr: rate(spmsd_messages_rejected_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Messages are refused ({{ $labels.reason }}). The daemon's log has the cause."
      - alert: SpmsdWorkersCrashing
        expr: increase(spmsd_worker_restarts_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Workers keep dying. Check the memory and the daemon's log."
