"""The strategy that schedules tasks over coming contacts."""
