# promtool test rules monitoring/alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 5m

tests:
  - name: each state raises its own alert, and a short spell raises none
    interval: 5m
    input_series:
      - {series: 'corrwire_sender_state{sender="north", state="ok"}', values: 1x300}
      - {series: 'corrwire_sender_state{sender="north", state="quiet"}', values: 0x300}
      - {series: 'corrwire_sender_state{sender="north", state="failing"}', values: 0x5 1 0x293}
      - {series: 'corrwire_sender_state{sender="south", state="quiet"}', values: 0x5 1x294}
      - {series: 'corrwire_sender_state{sender="east", state="failing"}', values: 1x300}
      - {series: 'corrwire_sender_state{sender="west", state="drifted"}', values: 1x300}
      - {series: 'corrwire_sender_state{sender="shed", state="unsure"}', values: 1x300}
    alert_rule_test:
      - {eval_time: 25m, alertname: StationQuiet, exp_alerts: []}
      - eval_time: 40m
        alertname: StationQuiet
        exp_alerts:
          - exp_labels: {sender: south, state: quiet, severity: warning}
            exp_annotations: {summary: Station south has gone quiet.}
      - eval_time: 30m
        alertname: StationFailing
        exp_alerts:
          - exp_labels: {sender: east, state: failing, severity: warning}
            exp_annotations: {summary: "Station east sends unusable frames, or has a stuck sensor."}
      - eval_time: 10m
        alertname: StationDrifted
        exp_alerts:
          - exp_labels: {sender: west, state: drifted, severity: warning}
            exp_annotations: {summary: Station west has drifted beyond her limits.}
      - {eval_time: 23h, alertname: StationUnsure, exp_alerts: []}
      - eval_time: 24h10m
        alertname: StationUnsure
        exp_alerts:
          - exp_labels: {sender: shed, state: unsure, severity: info}
            exp_annotations: {summary: Bob has been unable to judge station shed for a day.}

  - name: Bob's rows stop after an hour, and then Bob does
    interval: 5m
    input_series:
      - {series: corrwire_source_last_row_timestamp_seconds, values: 0+300x12 3600x48}
      - {series: 'up{job="corrwire"}', values: 1x60 0x12}
    alert_rule_test:
      - {eval_time: 4h, alertname: BobRowsStopped, exp_alerts: []}
      - eval_time: 4h15m
        alertname: BobRowsStopped
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Bob's own rows have stopped, so no new window can be answered."}
      - {eval_time: 5h, alertname: BobDown, exp_alerts: []}
      - eval_time: 5h15m
        alertname: BobDown
        exp_alerts:
          - exp_labels: {job: corrwire, severity: critical}
            exp_annotations:
              summary: Bob cannot be reached. Some networks lose every frame that they send meanwhile.
