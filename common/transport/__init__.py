"""Carrying whole messages between a node and the harness: over ZeroMQ, or over a serial line."""
