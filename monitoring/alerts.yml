# Alert rules for Prometheus. docs/fleet.md explains the states, and Bob's page gives each reason.
groups:
  - name: corrwire
    rules:
      - alert: StationQuiet
        expr: corrwire_sender_state{state="quiet"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Station {{ $labels.sender }} has gone quiet."

      - alert: StationFailing
        expr: corrwire_sender_state{state="failing"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Station {{ $labels.sender }} sends unusable frames, or has a stuck sensor."

      - alert: StationDrifted
        expr: corrwire_sender_state{state="drifted"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Station {{ $labels.sender }} has drifted beyond her limits."

      # A station is unsure for a while whenever her frame comes before Bob's rows do.
      - alert: StationUnsure
        expr: corrwire_sender_state{state="unsure"} == 1
        for: 1d
        labels: {severity: info}
        annotations:
          summary: "Bob has been unable to judge station {{ $labels.sender }} for a day."

      # Three hours suit a source that gains a row at least every hour.
      - alert: BobRowsStopped
        expr: time() - corrwire_source_last_row_timestamp_seconds > 3 * 3600
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Bob's own rows have stopped, so no new window can be answered."

      - alert: BobDown
        expr: up{job="corrwire"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Bob cannot be reached. Some networks lose every frame that they send meanwhile."
