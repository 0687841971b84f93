"""Many fits at once: of many series, and of one series at many origins."""
