"""What any long-running part needs: logs, alarms, events, threads, supervised tasks and systemd."""
