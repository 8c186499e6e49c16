"""Alerts sent to people, through Apprise. The addresses hold passwords, so they are never shown or stored."""
