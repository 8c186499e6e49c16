"""The monitor in the daemon, and the alerts that need a clock."""
