"""From a filter to alarms."""
