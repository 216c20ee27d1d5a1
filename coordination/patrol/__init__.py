"""Where a node looks next: tunings, the patrol schedule, alarms, and trust in neighbours."""
