"""The node's watch over its own health.

Nothing here takes part in deciding messages. The clock is checked after each commit, deliveries are
checked periodically, and a problem with either raises an alarm, which is journaled like an
operator's action. The gauges for Prometheus are computed whenever the metrics are requested.
"""
