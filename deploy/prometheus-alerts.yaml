# Alert rules for Prometheus. They expect the job "tieline" to scrape every daemon of a node.
# Daemons whose labels differ only in `instance` count as one node.
# Page somebody for the severity "critical". A "warning" is for the shift, a "notice" for office hours.
groups:
  - name: tieline
    rules:
      # It keeps the alarm's own severity. The sample without one is the total.
      - alert: TielineAlarm
        expr: max without (instance) (tieline_alarms{severity!=""}) > 0
        annotations:
          summary: "Alarms of severity {{ $labels.severity }}: {{ $value }}. See `tieline alarms`."

      - alert: TielineNotScraped
        expr: absent(up{job="tieline"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No daemon is scraped, so no alarm would be seen.

      - alert: TielineDown
        expr: max without (instance) (up{job="tieline"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No daemon answers.

      # The next rule and TielineDown cover the loss of all daemons.
      - alert: TielineDaemonDown
        expr: up{job="tieline"} == 0 or tieline_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The daemon {{ $labels.instance }} takes no messages."

      - alert: TielineNotDeciding
        expr: max without (instance) (tieline_ready * tieline_leader) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No daemon is both ready and the leader. Check the disk and the database.

      - alert: TielineDatabaseDown
        expr: max without (instance) (tieline_database_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The database cannot be read, so no alarm would be seen.

      - alert: TielineGateOverdue
        expr: max without (instance) (tieline_gate_overdue_seconds) > 30
        labels: {severity: critical}
        annotations:
          summary: "A gate has been due for {{ $value | humanizeDuration }}."

      - alert: TielineClockBehind
        expr: tieline_clock_behind_seconds > 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The clock of {{ $labels.instance }} went back, so stamps and gates stand still."

      # The node raises an alarm of its own if such a message is urgent. A party that uses MADES
      # fetches when it likes.
      - alert: TielineDeliveryLate
        expr: max without (instance) (tieline_outbox_age_seconds{channel!="mades"}) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Messages for {{ $labels.party }} are waiting on {{ $labels.channel }}. See `tieline deliveries`."
