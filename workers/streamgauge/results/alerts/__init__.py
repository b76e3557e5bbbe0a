"""Alerts: the message, which ones are firing, and their judgement live and in steps."""

from streamgauge.results.alerts.state import Alert, AlertState, ThresholdLine

__all__ = ["Alert", "AlertState", "ThresholdLine"]
